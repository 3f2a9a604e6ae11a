import { isAbsolute, join } from 'node:path';
import type * as z from 'zod';
import { located, MillraceError, messageOf } from '../core/errors.ts';
import type { OptionSpec } from '../core/options.ts';
import { Secret } from '../core/secret.ts';
import { joinParts, substitute, type Variables } from './placeholders.ts';
import { type Entry, invalidAt, isBlank, type YamlNode } from './tree.ts';

/** What reading any part of a pipeline file needs. */
export interface FileContext extends Variables {
  /** The file's folder, where relative paths start. */
  readonly folder: string;
}

/**
 * Turns a mapping into options and hands them to `create`. What that throws is reported at the option that it names,
 * or else at `place`. Without a declaration, every scalar is text, as in Spark.
 */
export async function withOptions<T>(
  mapping: { readonly entries: readonly Entry[]; readonly place: string },
  spec: OptionSpec | undefined,
  context: FileContext,
  create: (options: Record<string, unknown>) => T,
): Promise<T> {
  const options: [string, unknown][] = [];
  for (const entry of mapping.entries) {
    const name = spec?.canonicalName(entry.key) ?? '';
    const value = await optionValue(entry, spec?.shape[name], context);
    const isPath = typeof value === 'string' && spec?.notes.paths?.includes(name);
    if (value !== undefined) options.push([entry.key, isPath ? pathFrom(context.folder, value) : value]);
  }
  try {
    return create(Object.fromEntries(options));
  } catch (error) {
    const place = blamed(mapping.entries, spec, messageOf(error))?.place ?? mapping.place;
    throw error instanceof MillraceError ? located(place, error, 'INVALID_OPTION') : invalidAt(place, messageOf(error));
  }
}

/** The value of a scalar that must be text. */
export async function textOf({ key, place, value }: Entry, context: FileContext): Promise<string> {
  if (value.kind !== 'text' || isBlank(value)) throw invalidAt(place, `"${key}" takes a single value.`);
  return joinParts(substitute(value.text, value.place, context.env), value.place, context);
}

/** The declared type decides what an unquoted scalar is, so that a password can be 010 and a country `no`. */
async function optionValue(entry: Entry, type: z.ZodType | undefined, context: FileContext): Promise<unknown> {
  const { key, place, value: node } = entry;
  if (isBlank(node)) throw invalidAt(place, `"${key}" has no value. Give one, write "" for empty text, or remove it.`);
  if (node.kind === 'text') {
    if (!node.isQuoted && /^(null|~)$/.test(node.text)) {
      throw invalidAt(place, `"${key}" cannot be null. Remove it, or put the value in quotes if that text is meant.`);
    }
    const parts = substitute(node.text, node.place, context.env);
    if (parts.length === 0 && /^\$\{\w+:-\}$/.test(node.text)) return undefined;
    const [only] = parts;
    if (only instanceof Secret && parts.length === 1 && type?.safeParse(only).success) return only;
  }
  const { asText, asTyped } = await readings(node, context);
  const fitsTyped = asTyped !== asText && type?.safeParse(asTyped).success;
  // Text for a list is split at commas and converted, but the items of a real list are not.
  return fitsTyped || (node.kind !== 'text' && type?.safeParse(asText).success === false) ? asTyped : asText;
}

async function readings(node: YamlNode, context: FileContext): Promise<{ asText: unknown; asTyped: unknown }> {
  if (node.kind === 'text') {
    const text = await joinParts(substitute(node.text, node.place, context.env), node.place, context);
    return { asText: text, asTyped: node.isQuoted ? text : typed(text) };
  }
  const children = node.kind === 'list' ? node.items : node.entries.map((entry) => entry.value);
  const read = await Promise.all(children.map((child) => readings(child, context)));
  const collect = (values: readonly unknown[]): unknown =>
    node.kind === 'list' ? values : Object.fromEntries(node.entries.map(({ key }, at) => [key, values[at]]));
  return { asText: collect(read.map((item) => item.asText)), asTyped: collect(read.map((item) => item.asTyped)) };
}

/** Only where no digit would be lost: 010, 1.10 and 9007199254740993 stay text. */
function typed(text: string): unknown {
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  const number = Number(text);
  return Math.abs(number) <= Number.MAX_SAFE_INTEGER && String(number) === text ? number : text;
}

/** Leaves URLs alone, and the PEM text that a certificate option takes in place of a path. */
export function pathFrom(folder: string, path: string): string {
  return path === '' || isAbsolute(path) || /^[a-z][a-z\d+.-]+:\/|\n|^-----/i.test(path) ? path : join(folder, path);
}

function blamed(entries: readonly Entry[], spec: OptionSpec | undefined, message: string): Entry | undefined {
  const named = /option "([^"]+)"/.exec(message)?.[1]?.toLowerCase() ?? '';
  return entries.findLast(({ key }) =>
    [key, spec?.canonicalName(key)].some((name) => name && `${named}.`.startsWith(`${name.toLowerCase()}.`)),
  );
}
