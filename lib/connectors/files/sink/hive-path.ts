import { identifier } from '../../../batch/sql.ts';
import type { Field } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import { textSql } from '../../../formats/write/json.ts';
import { utcSql } from '../../../formats/write/scalar-text.ts';

export const DEFAULT_PARTITION = '__HIVE_DEFAULT_PARTITION__';

const MAX_NAME_BYTES = 255;
const MAX_KEY_BYTES = 1024;
/** Room for `part-BATCH-WRITER-NUMBER.EXTENSION`. */
const FILE_NAME_BYTES = 64;

/** A partition's value in each partition column, as text. */
export type PartitionValues = readonly (string | null)[];

/** SQL for a partition column's value, as Spark writes it in a folder's name. */
export function partitionTextSql({ name, type }: Field): string {
  const column = identifier(name);
  return type.kind === 'timestamp' ? `coalesce(${utcSql(column)}::VARCHAR, ${column}::VARCHAR)` : textSql(type, column);
}

/** Such as `year=2026/city=A%2FB/`. Every name holds `=`, so none is `..`. */
export function partitionFolder(columns: readonly Field[], values: PartitionValues): string {
  return columns.map(({ name }, at) => `${folderName(name, values[at] ?? null)}/`).join('');
}

/** Why a store at `location` cannot hold a file in this partition, if so. */
export function lengthProblem(
  columns: readonly Field[],
  values: PartitionValues,
  location: string,
): string | undefined {
  const sizes = columns.map(({ name }, at) => Buffer.byteLength(folderName(name, values[at] ?? null)));
  const longest = Math.max(...sizes);
  const at = sizes.indexOf(longest);
  const problem = (what: string, limit: number): string =>
    `column "${columns[at]?.name}": ${previewValue(values[at])} makes ${what} longer than ${limit} bytes. ` +
    'Partition by a shorter value';
  if (!isS3(location) && longest > MAX_NAME_BYTES) return problem("a folder's name", MAX_NAME_BYTES);
  const folder = `${location.replace(/^s3:\/\/[^/]*\/?/, '')}/${partitionFolder(columns, values)}`;
  return Buffer.byteLength(folder) + FILE_NAME_BYTES > MAX_KEY_BYTES ? problem('a path', MAX_KEY_BYTES) : undefined;
}

export function isS3(location: string): boolean {
  return location.startsWith('s3://');
}

/** Whether readers take the object for data. They skip names that start with `.`, or with `_` and hold no `=`. */
export function isDataKey(key: string): boolean {
  return key.split('/').every((name) => name !== '' && !/^(\.|_[^=]*$)/.test(name));
}

function folderName(column: string, value: string | null): string {
  // Two cases beyond Hive's rule: a leading dot would hide the folder, and the null's own name would read back as null.
  const name = escapeName(column).replace(/^\./, percent);
  if (value === null || value === '') return `${name}=${DEFAULT_PARTITION}`;
  return `${name}=${value === DEFAULT_PARTITION ? value.replace('_', percent) : escapeName(value)}`;
}

function escapeName(text: string): string {
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that Hive escapes.
  return text.replace(/[\x00-\x1f\x7f"#%'*/:=?\\{[\]^]/g, percent);
}

function percent(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}
