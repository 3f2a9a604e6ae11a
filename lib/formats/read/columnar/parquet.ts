import { identifier, literal, sqlType } from '../../../batch/sql.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { type Cell, cellEncoder, ValueError } from '../../../core/cells.ts';
import { type DataType, type Field, typeToDdl, type Value } from '../../../core/types.ts';
import { previewValue, valueToJson } from '../../../core/value-text.ts';
import { checkedColumn } from '../proof.ts';
import { type FileReader, type InputFile, needsOption, type ReadContext, type Span } from '../reader.ts';
import type { RawRecord, RowLoader } from '../row-loader.ts';
import { BELOW_MICROS } from '../values/times.ts';
import { indexByName, rowCaster } from './cast.ts';
import { cutGroups } from './groups.ts';
import { ParquetCopy } from './parquet-copy.ts';

const INTEGERS = ['tinyint', 'smallint', 'int', 'bigint'];
const READ_AS_TEXT = /^(TIME(_NS)?( WITH TIME ZONE)?|INTERVAL|GEOMETRY.*)$/;

interface StoredColumn extends Field {
  /** Gives the values as `type`. */
  readonly sql: string;
  /** For a column that holds nanoseconds: true where they would be lost. */
  readonly losesNanosSql: string | undefined;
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
      const cast = rowCaster(stored, context.fields, file, context.options);
      const source = { from: await fetchSpan(copy, span), place: `${file.location}, row`, stored };
      if (!(await loadDirectly(source, rows, context))) await loadByValue(source, cast, rows, context);
    }),
};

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

  const values = chosen.map(
    ({ name, sqlType: type }) => `${identifier(name)}${READ_AS_TEXT.test(type) ? '::VARCHAR' : ''}`,
  );
  const described = await workspace.describe(
    `SELECT ${chosen.map(({ name }, at) => `${values[at]} AS ${identifier(name)}`).join(', ')} FROM ${copy.relation}`,
  );
  return described.map(({ name, type }, at): StoredColumn => {
    const column = identifier(name);
    if (chosen[at]?.sqlType === 'TIMESTAMP_NS') {
      const rest = `(epoch_ns(${column}) % 1000 + 1000) % 1000`;
      const sql = `make_timestamptz((epoch_ns(${column}) - ${rest}) // 1000)`;
      return { name, type, sql, losesNanosSql: `${rest} <> 0` };
    }
    // A cast from TIMESTAMP to TIMESTAMPTZ goes through the calendar, value by value.
    const sql = type.kind === 'timestamp' ? `make_timestamptz(epoch_us(${column}))` : `${values[at]}::${sqlType(type)}`;
    const holdsNanos = chosen[at]?.sqlType.includes('TIMESTAMP_NS');
    const losesNanosSql = holdsNanos ? String.raw`regexp_matches(${column}::VARCHAR, ':\d\d\.\d{7}')` : undefined;
    return { name, type, sql, losesNanosSql };
  });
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
    const guard = context.options.truncateNanos ? undefined : column?.losesNanosSql;
    columns.push(checkedColumn(field, guard ? `if(${guard}, error('nanoseconds'), ${sql})` : sql));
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
  const guards = stored.flatMap(({ losesNanosSql: sql }, at) =>
    sql && !options.truncateNanos ? `WHEN ${sql} THEN ${at}` : [],
  );
  const tooFine = guards.length > 0 ? `CASE ${guards.join(' ')} END` : 'NULL::INTEGER';
  const select = `SELECT file_row_number + 1, ${tooFine}, ${stored.map(({ sql }) => sql).join(', ')} FROM ${from}`;
  const encoders = stored.map(({ type }) => cellEncoder(type));
  for await (const [positions = [], tooFineAt = [], ...columns] of workspace.scan(select)) {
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
      const at = tooFineAt[row];
      if (typeof at !== 'number') return cast(encoders.map((encode, index) => encode(values[index])));
      throw new ValueError(`${previewValue(values[at])} ${BELOW_MICROS}`).within(stored[at]?.name ?? '');
    });
  }
}
