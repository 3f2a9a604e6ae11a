import { createRequire } from 'node:module';
import { isAbsolute, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Provider } from '../contracts/provider.ts';
import { located, MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { suggest } from '../core/suggest.ts';
import { builtInNames, builtInProvider, PROVIDER_ALIASES } from './built-in.ts';

/** A short name, a module specifier, a provider, or a function that imports a provider's module. */
export type ProviderRef = string | Provider | (() => Promise<unknown>);

const BUNDLE_ADVICE =
  "A bundler cannot follow a specifier in a string: in a bundle, write format(() => import('...')), " +
  "or hand the provider to loadPipeline's providers.";

/** A specifier is resolved as if by a module in `folder`. */
export async function findProvider(ref: ProviderRef, folder: string): Promise<Provider> {
  if (typeof ref === 'function') return providerOf(await ref(), 'The imported module');
  if (typeof ref !== 'string') {
    if (isProvider(ref)) return ref;
    throw invalid('format() takes a name, a module specifier, a provider, or a function that imports one.');
  }
  return (await builtInProvider(ref)) ?? providerOf(await importModule(ref, folder), `The module "${ref}"`);
}

/** The provider's factory for a role, or an error that says which roles it has. */
export function factoryOf<Role extends 'source' | 'sink' | 'table'>(
  provider: Provider,
  role: Role,
): NonNullable<Provider[Role]> {
  const factory = provider[role];
  if (factory) return factory;
  const uses = { source: 'a source', sink: 'a sink', table: 'the table of a join' };
  const others = (['source', 'sink', 'table'] as const).filter((other) => provider[other]).map((other) => uses[other]);
  throw invalid(`The format "${provider.name}" cannot be ${uses[role]}, only ${others.join(' or ')}.`);
}

async function importModule(specifier: string, folder: string): Promise<unknown> {
  const url = locate(specifier, folder);
  try {
    return await import(url);
  } catch (error) {
    if (!isMissing(error, url)) throw located(`The module "${specifier}" failed to load`, error, 'INVALID_PLAN');
    if (/[./]/.test(specifier)) {
      throw invalid(`There is no module "${specifier}", seen from ${folder}. ${BUNDLE_ADVICE}`);
    }
    const names = [...builtInNames(), ...PROVIDER_ALIASES.keys()];
    throw invalid(`"${specifier}" is neither a format nor an installed package. ${suggest(specifier, names)}`);
  }
}

function locate(specifier: string, folder: string): string {
  if (isAbsolute(specifier) || /^\.\.?[\\/]/.test(specifier)) return pathToFileURL(resolve(folder, specifier)).href;
  try {
    const path = createRequire(join(folder, 'pipeline')).resolve(specifier);
    return isAbsolute(path) ? pathToFileURL(path).href : path;
  } catch {
    // `require` cannot see a package that exports only for `import`. From here, import() can.
    return specifier;
  }
}

/** Tells a module that is absent from one that imports something absent. */
function isMissing(error: unknown, url: string): boolean {
  if (!isRecord(error) || error.code !== 'ERR_MODULE_NOT_FOUND') return false;
  const missing = /'([^']+)'/.exec(messageOf(error))?.[1] ?? '';
  return error.url === url || url.startsWith(missing) || pathToFileURL(missing).href === url;
}

function providerOf(module: unknown, what: string): Provider {
  const exported = isRecord(module) ? module : {};
  const chosen = [module, exported.default].find(isProvider);
  const [only, ...others] = chosen ? [chosen] : new Set(Object.values(exported).filter(isProvider));
  if (only && others.length === 0) return only;
  const found = only ? 'several providers' : 'no provider';
  throw invalid(`${what} exports ${found}. Make one, as { name, source, sink }, its default export.`);
}

function isProvider(value: unknown): value is Provider {
  if (!isRecord(value) || typeof value.name !== 'string') return false;
  return [value.source, value.sink, value.table].some((part) => isRecord(part) && typeof part.create === 'function');
}

function invalid(message: string): MillraceError {
  return new MillraceError('INVALID_OPTION', message);
}
