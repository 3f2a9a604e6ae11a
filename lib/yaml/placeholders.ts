import { located } from '../core/errors.ts';
import { conceal } from '../core/redact.ts';
import { Secret } from '../core/secret.ts';
import { invalidAt } from './tree.ts';

/** Where `${VAR}` and `${secret:ID}` get their values. */
export interface Variables {
  readonly env: Readonly<Record<string, string | undefined>>;
  reveal(secret: Secret): Promise<string>;
}

/** `$${`, a secret (whose id may hold variables), a variable, or a `${` that is none of these. */
const PLACEHOLDER = /\$\$\{|\$\{secret:((?:[^{}]|\{[^{}]*\})+)\}|\$\{([A-Za-z_]\w*)(?::-([^{}]*))?\}|\$\{/g;

/** The text before a place that is a URL's user, its password, or the value of a parameter. */
const IN_URL = /^[a-z][a-z\d+.:-]*:\/\/(?:[^/?#@]*|.*[?&][^=&]+=[^&]*)$/i;

/** Fills in the variables. What they hold is never read as YAML, nor searched for further placeholders. */
export function substitute(text: string, place: string, env: Variables['env']): (string | Secret)[] {
  const parts: (string | Secret)[] = [];
  let doneTo = 0;
  for (const match of text.matchAll(PLACEHOLDER)) {
    const [whole, secretId, name, fallback] = match;
    parts.push(text.slice(doneTo, match.index));
    doneTo = match.index + whole.length;
    if (whole === '$${') parts.push('${');
    else if (secretId !== undefined) parts.push(new Secret(substitute(secretId, place, env).join('').trim()));
    else if (name !== undefined) parts.push(variable(name, fallback, place, env));
    else throw invalidAt(place, 'write ${NAME}, ${NAME:-default} or ${secret:ID} here, or $${ for the text "${".');
  }
  return [...parts, text.slice(doneTo)].filter((part) => part !== '');
}

function variable(name: string, fallback: string | undefined, place: string, env: Variables['env']): string {
  const value = Object.hasOwn(env, name) ? env[name] : undefined;
  if (fallback !== undefined) return value || fallback;
  if (value !== undefined) return value;
  throw invalidAt(place, `the environment variable ${name} is not set. Set it, or write \${${name}:-default}.`);
}

/** Reads the secrets among the parts now. One that is a credential inside a URL is percent-encoded. */
export async function joinParts(
  parts: readonly (string | Secret)[],
  place: string,
  variables: Variables,
): Promise<string> {
  let text = '';
  for (const [index, part] of parts.entries()) {
    if (typeof part === 'string') {
      text += part;
      continue;
    }
    const value = await variables.reveal(part).catch((error: unknown) => {
      throw located(place, error, 'SECRET_UNAVAILABLE');
    });
    const isCredential = IN_URL.test(text) && (text.includes('?') || /^[^/]*@/.test(textOf(parts.slice(index))));
    const written = isCredential ? encodeURIComponent(value) : value;
    conceal(written);
    text += written;
  }
  return text;
}

function textOf(parts: readonly (string | Secret)[]): string {
  return parts.filter((part) => typeof part === 'string').join('');
}
