import { MillraceError } from '../../../core/errors.ts';

export interface TableName {
  /** Undefined for the connection's own database. */
  readonly database: string | undefined;
  readonly name: string;
}

/** Every name and text that goes into MySQL's SQL goes through `quoteName` or `quoteText`. */
export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** Text with a backslash goes as hex, so that it means the same with and without NO_BACKSLASH_ESCAPES. */
export function quoteText(text: string): string {
  return text.includes('\\') ? `_utf8mb4 x'${Buffer.from(text).toString('hex')}'` : `'${text.replaceAll("'", "''")}'`;
}

export function quoteTable({ database, name }: TableName): string {
  return database === undefined ? quoteName(name) : `${quoteName(database)}.${quoteName(name)}`;
}

export function parseTableName(text: string): TableName {
  const part = '(`(?:[^`]|``)+`|[^`.(][^.]*)';
  const [, database, name] = new RegExp(`^(?:${part}\\.)?${part}$`).exec(text) ?? [];
  if (name === undefined) {
    throw new MillraceError('INVALID_OPTION', 'Give a table as name or database.name. A query is not supported');
  }
  const unquote = (word: string): string => (word.startsWith('`') ? word.slice(1, -1).replaceAll('``', '`') : word);
  return { database: database === undefined ? undefined : unquote(database), name: unquote(name) };
}

export function* inGroups<T>(items: readonly T[], size: number): Iterable<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
