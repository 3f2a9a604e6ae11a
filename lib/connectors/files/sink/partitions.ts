import * as z from 'zod';
import { identifier, literal } from '../../../batch/sql.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { dateToDays } from '../../../core/time.ts';
import { type Field, typeToDdl } from '../../../core/types.ts';
import { isNested } from '../../../formats/write/scalar-text.ts';
import { type PartitionValues, partitionFolder, partitionTextSql } from './hive-path.ts';

/** The rows of one batch that share a folder's values. */
export interface Partition {
  /** What `keySql` gives for its rows. */
  readonly key: string;
  readonly values: PartitionValues;
  readonly folder: string;
  readonly rowCount: number;
}

const MAX_LISTED_DAYS = 4000;

const keyShape = z.array(z.string().nullable());

/** Splits a schema into the columns that name folders, and those that go in the files. */
export function splitColumns(schema: AnySchema, partitionBy: readonly string[]): { keys: Field[]; data: Field[] } {
  const keys = partitionBy.map((name) => schema.require(name, 'partitionBy'));
  const mismatch = (problem: string): MillraceError => new MillraceError('SINK_MISMATCH', `partitionBy ${problem}`);
  for (const [at, field] of keys.entries()) {
    if (keys.indexOf(field) !== at) throw mismatch(`names "${field.name}" twice. Keep one.`);
    if (isNested(field.type) || field.type.kind === 'binary') {
      throw mismatch(`cannot name a folder by "${field.name}", which is ${typeToDdl(field.type)}. Cast it to text.`);
    }
  }
  const data = schema.fields.filter((field) => !keys.includes(field));
  if (data.length === 0) throw mismatch('names every column, which leaves none for the files. Leave one out.');
  return { keys, data };
}

/** SQL for a row's partition values, as a JSON array of text. */
export function keySql(columns: readonly Field[]): string {
  return `to_json([${columns.map(partitionTextSql).join(', ')}]::VARCHAR[])::VARCHAR`;
}

/** SQL for the place of a row's partition in `partitions`, from 0. Null when it is not among them. */
export function placeSql(columns: readonly Field[], partitions: readonly Partition[]): string {
  if (partitions.length === 0) return 'NULL';
  const [only, another] = columns;
  const byDay = only?.type.kind === 'date' && !another ? placeByDaySql(identifier(only.name), partitions) : undefined;
  if (byDay) return byDay;
  // A cast to an ENUM is a hash lookup that, unlike a join, keeps the order of rows.
  return `enum_code(TRY_CAST(${keySql(columns)} AS ENUM(${partitions.map(({ key }) => literal(key)).join(', ')})))::INTEGER`;
}

/** A day can index a list, which is five times as fast as making its text. Undefined for nulls and far-flung days. */
function placeByDaySql(column: string, partitions: readonly Partition[]): string | undefined {
  const days = partitions.map(({ values: [text] }) => dateToDays(text ?? '') ?? Number.NaN);
  const first = days.reduce((least, day) => Math.min(least, day));
  const span = days.reduce((most, day) => Math.max(most, day)) - first + 1;
  if (!(span <= MAX_LISTED_DAYS)) return undefined;
  const places = new Array<number | null>(span).fill(null);
  for (const [place, day] of days.entries()) places[day - first] = place;
  const start = `(DATE '1970-01-01' + ${first})`;
  const place = `(${literal(JSON.stringify(places))}::INTEGER[])[${column} - ${start} + 1]`;
  return `CASE WHEN ${column} BETWEEN ${start} AND ${start} + ${span - 1} THEN ${place} END`;
}

export async function findPartitions(
  relation: string,
  columns: readonly Field[],
  limit: number,
  workspace: Workspace,
): Promise<Partition[]> {
  // Grouping by the columns is many times faster than by their text, but would merge 0.0 with -0.0.
  const hasFloat = columns.some(({ type }) => type.kind === 'float' || type.kind === 'double');
  const groups = hasFloat ? '1' : columns.map(({ name }) => identifier(name)).join(', ');
  const rows = await workspace.query(
    `SELECT ${keySql(columns)} AS _mr_key, count(*) AS _mr_count FROM ${relation} ` +
      `GROUP BY ${groups} ORDER BY 1 LIMIT ${limit + 1}`,
  );
  if (rows.length > limit) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `This batch has more than ${limit} partitions of ${columns.map(({ name }) => `"${name}"`).join(', ')}, and ` +
        'none of it was written. Partition by something coarser, such as a day, or raise maxPartitionsPerBatch.',
    );
  }
  return rows.map((row) => {
    const key = String(row._mr_key);
    const values = keyShape.parse(JSON.parse(key));
    return { key, values, folder: partitionFolder(columns, values), rowCount: Number(row._mr_count) };
  });
}
