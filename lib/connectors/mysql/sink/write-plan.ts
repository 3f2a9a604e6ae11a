import { identifier } from '../../../batch/sql.ts';
import type { SinkContext } from '../../../contracts/sink.ts';
import { MillraceError } from '../../../core/errors.ts';
import { suggest } from '../../../core/suggest.ts';
import { type Field, typeToDdl } from '../../../core/types.ts';
import { quoteName } from '../client/sql.ts';
import { type Column, findColumn, primaryKeyOf, type TableInfo } from '../client/table-info.ts';
import type { TimeZone } from '../client/time-zone.ts';
import { type Conversion, conversionOf } from './conversions.ts';
import type { SinkOptions } from './options.ts';

/** What the options and the query ask for, whatever the table is like. */
export interface Intent {
  /** The columns to store. */
  readonly fields: readonly Field[];
  readonly deleteField: Field | undefined;
  /** Undefined to append. */
  readonly key: readonly Field[] | 'primary' | undefined;
  readonly isGroupKey: boolean;
}

export interface PlannedColumn extends Conversion {
  readonly field: Field;
  readonly column: Column;
}

/** How such rows go into the table as it is now. */
export interface WritePlan {
  readonly table: string;
  readonly columns: readonly PlannedColumn[];
  /** Undefined to append. Empty for an aggregate over the whole stream, whose one row is the table's. */
  readonly key: readonly PlannedColumn[] | undefined;
  /** DuckDB's SQL for whether a row deletes its key. Undefined when none can. */
  readonly deletesSql: string | undefined;
}

export function intentOf(options: SinkOptions, { schema, outputMode, keys, updatesGroups }: SinkContext): Intent {
  const find = (name: string): Field => schema.require(name, `The MySQL sink "${options.name}"`);
  const deleteField = options.deleteColumn === undefined ? undefined : find(options.deleteColumn);
  if (deleteField && deleteField.type.kind !== 'boolean') {
    throw mismatch(`The deleteColumn "${deleteField.name}" is ${typeToDdl(deleteField.type)}. Make it a BOOLEAN.`);
  }
  const fields = schema.fields.filter((field) => field !== deleteField);
  const groupKey = outputMode === 'update' && options.mode !== 'append' ? keys : undefined;
  const named = (options.key ?? groupKey)?.map(find);
  if (deleteField && named?.includes(deleteField)) throw mismatch('The deleteColumn cannot be part of the key.');
  const key = named ?? (options.mode === 'upsert' || deleteField ? 'primary' : undefined);
  if (updatesGroups && key === undefined && options.mode !== 'append') {
    throw mismatch(
      "A step after the aggregation may have changed the group's key, so every update would be added as a new row. " +
        "Name the columns in the sink's key option, or set its mode to append to keep every update.",
    );
  }
  return { fields, deleteField, key, isGroupKey: options.key === undefined && groupKey !== undefined };
}

export function planWrite(intent: Intent, table: TableInfo, zone: TimeZone): WritePlan {
  requireTransactional(table);
  const columns = intent.fields.map((field) => planColumn(field, table, zone));
  const unfilled = table.columns.find(
    (column) =>
      !(column.isNullable || column.hasDefault || column.isAutoIncrement || column.isGenerated) &&
      !columns.some((planned) => planned.column === column),
  );
  if (unfilled) {
    throw mismatch(
      `The column "${unfilled.name}" of ${table.name} is NOT NULL with no default, and the rows lack it. ` +
        'Add it to the rows, or give it a default.',
    );
  }
  const key = planKey(intent, columns, table);
  const deletesSql = intent.deleteField && `(${identifier(intent.deleteField.name)} IS TRUE)`;
  return { table: table.name, columns, key, deletesSql };
}

export function requireTransactional({ name, engine, isTransactional }: TableInfo): void {
  if (isTransactional) return;
  throw mismatch(
    engine === undefined
      ? `${name} is a view. Give the table itself.`
      : `${name} uses the ${engine} engine, which cannot roll back, so a retry would write rows twice. ` +
          `Run: ALTER TABLE ${name} ENGINE=InnoDB`,
  );
}

function planColumn(field: Field, table: TableInfo, zone: TimeZone): PlannedColumn {
  const column = findColumn(table, field.name);
  if (!column) {
    const names = table.columns.map(({ name }) => name);
    throw mismatch(
      `${table.name} has no column "${field.name}". Add it, or drop it from the rows. ${suggest(field.name, names)}`,
    );
  }
  const place = `The column "${column.name}" of ${table.name}`;
  if (column.isGenerated) throw mismatch(`${place} is generated. Drop it from the rows.`);
  const conversion = conversionOf(field.type, identifier(field.name), column, zone);
  if (conversion) return { ...conversion, field, column };
  throw mismatch(`${place} is ${column.type}, and the rows have ${typeToDdl(field.type)}. Cast it in the pipeline.`);
}

function planKey(intent: Intent, columns: readonly PlannedColumn[], table: TableInfo): PlannedColumn[] | undefined {
  if (intent.key === undefined) return undefined;
  const names = intent.key === 'primary' ? primaryKeyOf(table) : intent.key.map(({ name }) => name.toLowerCase());
  if (names === undefined) throw mismatch(`${table.name} has no primary key to upsert by. Give the option "key".`);
  const key = columns.filter(({ field }) => names.includes(field.name.toLowerCase()));
  if (key.length < new Set(names).size) {
    throw mismatch(
      `The rows lack part of the primary key of ${table.name} (${names.join(', ')}). Give the option "key".`,
    );
  }
  // A unique index on part of the key will do, such as one that leaves out window_end.
  const isIndexed = table.indexes.some(
    (index) => index.isUnique && index.columns.every((name) => names.includes(name)),
  );
  if (isIndexed || key.length === 0) return key;
  const list = key.map(({ column }) => quoteName(column.name) + (/text$|blob$/.test(column.kind) ? '(191)' : ''));
  throw mismatch(
    `${table.name} has no unique key to upsert by, so each change would add a row. ` +
      `Run: ALTER TABLE ${table.name} ADD UNIQUE KEY (${list.join(', ')})`,
  );
}

export function mismatch(message: string): MillraceError {
  return new MillraceError('SINK_MISMATCH', message);
}
