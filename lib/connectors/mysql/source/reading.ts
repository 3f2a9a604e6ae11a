import type { Environment } from '../../../contracts/environment.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Session } from '../client/session.ts';
import { quoteName } from '../client/sql.ts';
import { type Column, integerRange, primaryKeyOf, type TableInfo } from '../client/table-info.ts';
import { exactValueSql, requireColumn, requireTable, type Selection, select } from './columns.ts';
import type { Cursor } from './cursor.ts';
import { IdCursor } from './id-cursor.ts';
import type { SourceOptions } from './options.ts';
import { TimeCursor } from './time-cursor.ts';

/** How the table is read. It is fixed for the life of a process, as the schema is. */
export interface Reading extends Selection {
  readonly cursor: Cursor;
  /** Gives the id, the columns, and what the cursor needs. */
  readonly selectSql: string;
  /** Names what an offset is a position in. */
  readonly basis: string;
  readonly place: string;
}

export async function planReading(
  session: Session,
  options: SourceOptions,
  environment: Environment,
): Promise<Reading> {
  const table = await requireTable(session, options.table);
  const selection = select(table, options.schema);
  const id = idColumnOf(table, options);
  const time =
    options.timestampColumn === undefined ? undefined : timeColumnOf(table, options.timestampColumn, environment);
  const cursor = time
    ? new TimeCursor(options.table, id, time, options.gapTimeout)
    : new IdCursor(options.table, id, options.gapTimeout);
  const values = [quoteName(id.name), ...selection.columns.map(exactValueSql), ...cursor.extraSql];
  return {
    ...selection,
    cursor,
    selectSql: `SELECT ${values.join(', ')} FROM ${table.name}`,
    basis: `${options.table.name} by ${time ? `${time.name} and ` : ''}${id.name}`,
    place: `table ${options.table.name}, ${id.name}`,
  };
}

function idColumnOf(table: TableInfo, { idColumn, timestampColumn }: SourceOptions): Column {
  const primaryKey = primaryKeyOf(table);
  const name =
    idColumn ?? (primaryKey?.length === 1 ? primaryKey[0] : table.columns.find((c) => c.isAutoIncrement)?.name);
  if (name === undefined) throw invalid(`${table.name} has no primary key of one column. Give a unique "idColumn".`);
  const column = requireColumn(table, name);
  const place = `The column "${column.name}" of ${table.name}`;
  const isUnique = table.indexes.some((index) => index.isUnique && index.columns.join() === name.toLowerCase());
  if (column.isNullable || !(isUnique || column.isAutoIncrement)) {
    throw invalid(`${place} must be NOT NULL and have a unique index of its own, or rows could be skipped.`);
  }
  if (integerRange(column)) return column;
  if (timestampColumn === undefined) {
    throw invalid(
      `${place} is ${column.type}, not an increasing integer. Give another "idColumn", or a "timestampColumn".`,
    );
  }
  if (/(char|binary|uuid)$/.test(column.kind)) return column;
  throw invalid(`${place} is ${column.type}. An id must be an integer, a string or binary.`);
}

function timeColumnOf(table: TableInfo, name: string, environment: Environment): Column {
  const column = requireColumn(table, name);
  if (column.kind !== 'datetime' && column.kind !== 'timestamp') {
    throw invalid(`The timestampColumn "${name}" of ${table.name} is ${column.type}, not DATETIME or TIMESTAMP.`);
  }
  if (!table.indexes.some((index) => index.columns[0] === name.toLowerCase())) {
    environment.warn(
      `Each poll reads all of ${table.name}. Run: ALTER TABLE ${table.name} ADD INDEX (${quoteName(column.name)})`,
    );
  }
  return column;
}

function invalid(message: string): MillraceError {
  return new MillraceError('INVALID_PLAN', `mysql source: ${message}`);
}
