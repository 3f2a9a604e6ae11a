import { identifier, literal, sqlType } from '../../../batch/sql.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { type Cell, cellEncoder, ValueError } from '../../../core/cells.ts';
import { type DataType, type Field, typeToDdl, type Value } from '../../../core/types.ts';
import { previewValue, valueToJson } from '../../../core/value-text.ts';
import type { ReadOptions } from '../options.ts';
import { type FileReader, type InputFile, needsOption, type ReadContext, type Span } from '../reader.ts';
import { checkedColumn, type RawRecord, type RowLoader } from '../row-loader.ts';
import { BELOW_MICROS } from '../values/times.ts';
import { indexByName, rowCaster } from './cast.ts';
import { cutGroups } from './groups.ts';
import { ParquetCopy } from './parquet-copy.ts';

const INTEGERS = ['tinyint', 'smallint', 'int', 'bigint'];
const READ_AS_TEXT = /^(TIME(_NS)?( WITH TIME ZONE)?|INTERVAL|GEOMETRY.*)$/;

interface StoredColumn extends Field {
  /** Gives the values as `type`. */
  readonly sql: string;
  /** Where `sql` would change a value. */
  readonly losses: readonly Loss[];
}

interface Loss {
  readonly whereSql: string;
  readonly problem: string;
}

/** A cursor counts rows. */
export const parquetReader: FileReader = {
  fields: (file, workspace) =>
    ParquetCopy.with(file, workspace, async (copy) =>
      (await storedColumns(copy, file, undefined, workspace)).map(({ name, type }) => ({ name, type })),
    ),

  cut: (file, from, budgetBytes, { fields, workspace }) =>
    ParquetCopy.with(file, workspace, async (copy) =>
      cutGroups(await copy.groups(), from, { budgetBytes, columnCount: fields.length, splitsGroups: true }),
    ),

  read: (file, span, rows, context) =>
    ParquetCopy.with(file, context.workspace, async (copy) => {
      const stored = await storedColumns(copy, file, context.fields, context.workspace);
      await warnOfInt96(copy, file, stored, context);
      const cast = rowCaster(stored, context.fields, file, context.options);
      const source = { from: await fetchSpan(copy, span), place: `${file.location}, row`, stored };
      if (!(await loadDirectly(source, rows, context))) await loadByValue(source, cast, rows, context);
    }),
};

/** The sources that have been warned, by their options. */
const warnedOfInt96 = new WeakSet<ReadOptions>();

/** Spark writes INT96 by default, with no digit below a microsecond, so such a file cannot be refused. */
async function warnOfInt96(
  copy: ParquetCopy,
  file: InputFile,
  stored: readonly Field[],
  { options, warn }: ReadContext,
): Promise<void> {
  if (options.truncateNanos || warnedOfInt96.has(options)) return;
  if (!stored.some(({ type }) => typeToDdl(type).includes('TIMESTAMP')) || !(await copy.hasInt96())) return;
  warnedOfInt96.add(options);
  warn(
    `${file.location} has INT96 timestamps, which are read to the microsecond. Spark writes no finer digits, but ` +
      'Hive and Impala can. Set truncateNanos to accept that.',
  );
}

/** Returns what follows `FROM`. DuckDB skips the row groups outside the span, whose bytes are not there. */
async function fetchSpan(copy: ParquetCopy, { from, to }: Span): Promise<string> {
  if (!from && !to) {
    await copy.fetch(0, copy.footerStart);
    return copy.relation;
  }
  const [start, end] = [from?.at ?? 0, to?.at ?? Number.MAX_SAFE_INTEGER];
  const groups = (await copy.groups()).filter(
    ({ firstRow, rowCount }) => firstRow < end && firstRow + rowCount > start,
  );
  for (const group of groups) await copy.fetch(group.start, group.end);
  return `${copy.relation} WHERE file_row_number >= ${start} AND file_row_number < ${end}`;
}

/** The file's columns that `wanted` names, or all of them. */
async function storedColumns(
  copy: ParquetCopy,
  file: InputFile,
  wanted: readonly Field[] | undefined,
  workspace: Workspace,
): Promise<StoredColumn[]> {
  const all = await copy.columns();
  const names = all.map(({ name }) => name);
  if (indexByName(names, 'file_row_number') >= 0) {
    throw needsOption(file, 'the name of its column file_row_number is reserved. Rename the column.');
  }
  const chosen = wanted?.flatMap(({ name }) => all[indexByName(names, name)] ?? []) ?? all;
  if (chosen.length === 0) return [];
  const wide = chosen.some((column) => column.sqlType.includes('DOUBLE')) ? await copy.wideDecimals() : [];
  const rounded = chosen.find((column) => wide.some((name) => column.name === name || column.sqlType.includes(name)));
  if (rounded) throw needsOption(file, `its column "${rounded.name}" has over 38 digits. Leave it out of the schema.`);

  const values = chosen.map((column) => `${valueSql(column.name, column.sqlType)} AS ${identifier(column.name)}`);
  const described = await workspace.describe(`SELECT ${values.join(', ')} FROM ${copy.relation}`);
  return described.map((field, at) => storedColumn(field, chosen[at]?.sqlType ?? ''));
}

function valueSql(name: string, storedType: string): string {
  return `${identifier(name)}${READ_AS_TEXT.test(storedType) ? '::VARCHAR' : ''}`;
}

function storedColumn({ name, type }: Field, storedType: string): StoredColumn {
  const column = identifier(name);
  const endless = { whereSql: `isinf(${column})`, problem: 'is infinity, which is no point in time' };
  if (storedType === 'TIMESTAMP_NS') {
    const rest = `(epoch_ns(${column}) % 1000 + 1000) % 1000`;
    const sql = `make_timestamptz((epoch_ns(${column}) - ${rest}) // 1000)`;
    return { name, type, sql, losses: [endless, { whereSql: `${rest} <> 0`, problem: BELOW_MICROS }] };
  }
  // A plain cast from TIMESTAMP to TIMESTAMPTZ would go through the calendar, value by value.
  if (type.kind === 'timestamp') return { name, type, sql: `make_timestamptz(epoch_us(${column}))`, losses: [endless] };
  if (type.kind === 'date') return { name, type, sql: `if(isinf(${column}), NULL, ${column})`, losses: [endless] };
  const tooFine = { whereSql: String.raw`regexp_matches(${column}::VARCHAR, ':\d\d\.\d{7}')`, problem: BELOW_MICROS };
  const sql = `${valueSql(name, storedType)}::${sqlType(type)}`;
  return { name, type, sql, losses: storedType.includes('TIMESTAMP_NS') ? [tooFine] : [] };
}

function refusedLosses(column: StoredColumn | undefined, { truncateNanos }: ReadOptions): Loss[] {
  return column?.losses.filter(({ problem }) => !truncateNanos || problem !== BELOW_MICROS) ?? [];
}

interface ParquetRows {
  readonly from: string;
  readonly place: string;
  readonly stored: readonly StoredColumn[];
}

/** For columns whose cast either keeps every value or fails. */
async function loadDirectly(
  { from, place, stored }: ParquetRows,
  rows: RowLoader,
  context: ReadContext,
): Promise<boolean> {
  const names = stored.map(({ name }) => name);
  const columns = [`${literal(place)} AS _mr_place`, 'file_row_number + 1 AS _mr_position'];
  for (const field of context.fields) {
    const column = stored[indexByName(names, field.name)];
    if (column && !castsSafely(column.type, field.type)) return false;
    const sql = `(${column?.sql ?? 'NULL'})::${sqlType(field.type)}`;
    const guard = refusedLosses(column, context.options)
      .map(({ whereSql }) => whereSql)
      .join(' OR ');
    columns.push(checkedColumn(field, guard ? `if(${guard}, error('loss'), ${sql})` : sql));
  }
  return rows.tryQuery(columns, from);
}

function castsSafely(from: DataType, to: DataType): boolean {
  const inner = (source: DataType, target: DataType): boolean => target.nullable && castsSafely(source, target);
  if (from.kind === 'array' && to.kind === 'array') return inner(from.element, to.element);
  if (from.kind === 'map' && to.kind === 'map') {
    return typeToDdl(from.key) === typeToDdl(to.key) && inner(from.value, to.value);
  }
  if (from.kind === 'struct' && to.kind === 'struct') {
    const isAlike = ({ name, type }: Field, at: number): boolean =>
      from.fields[at]?.name === name && inner(from.fields[at].type, type);
    return from.fields.length === to.fields.length && to.fields.every(isAlike);
  }
  if (INTEGERS.includes(from.kind)) return INTEGERS.includes(to.kind) || to.kind === 'decimal';
  if (from.kind === 'decimal' && to.kind === 'decimal') return to.scale >= from.scale;
  return from.kind === to.kind || (from.kind === 'float' && to.kind === 'double');
}

async function loadByValue(
  { from, place, stored }: ParquetRows,
  cast: (cells: readonly Cell[]) => Cell[],
  rows: RowLoader,
  { options, workspace, deadline }: ReadContext,
): Promise<void> {
  const losses = stored.flatMap((column, at) =>
    refusedLosses(column, options).map((loss) => ({ ...loss, column, at })),
  );
  const cases = losses.map(({ whereSql }, index) => `WHEN ${whereSql} THEN ${index}`);
  const lossSql = cases.length > 0 ? `CASE ${cases.join(' ')} END` : 'NULL::INTEGER';
  const select = `SELECT file_row_number + 1, ${lossSql}, ${stored.map(({ sql }) => sql).join(', ')} FROM ${from}`;
  const encoders = stored.map(({ type }) => cellEncoder(type));
  for await (const [positions = [], lossIndexes = [], ...columns] of workspace.scan(select)) {
    deadline?.throwIfPassed();
    const records = positions.map((position, row): RawRecord & { row: number; values: Value[] } => {
      const values = columns.map((column) => column[row] ?? null);
      const json = (): Buffer => Buffer.from(valueToJson(new Map(stored.map(({ name }, at) => [name, values[at]]))));
      return {
        row,
        values,
        origin: { place, position: Number(position) },
        bytes: rows.into.keepsRaw ? json() : undefined,
      };
    });
    await rows.add(records, ({ row, values }) => {
      const loss = losses[Number(lossIndexes[row] ?? -1)];
      if (!loss) return cast(encoders.map((encode, at) => encode(values[at])));
      const value = values[loss.at];
      throw new ValueError(`${value === null ? 'it' : previewValue(value)} ${loss.problem}`).within(loss.column.name);
    });
  }
}
