import { parseDdl } from './ddl.ts';
import { MillraceError } from './errors.ts';
import { Schema } from './schema.ts';
import type { AnyRow, DataType, Field, ScalarKind } from './types.ts';

/** A column's type, with the type that its values have in a callback. Get one from `t`. */
export class ColumnType<T> {
  /** Carries the value type for the compiler. It has no value. */
  declare readonly valueType?: T;
  readonly dataType: DataType;

  constructor(dataType: DataType) {
    this.dataType = dataType;
  }

  /** Allows null. Without this, a null or missing value makes a bad record. */
  nullable(): ColumnType<T | null> {
    return new ColumnType({ ...this.dataType, nullable: true });
  }
}

type Columns = Readonly<Record<string, ColumnType<unknown>>>;
type RowFrom<C extends Columns> = { -readonly [Name in keyof C]: C[Name] extends ColumnType<infer T> ? T : never };

const scalar = <T>(kind: ScalarKind): ColumnType<T> => new ColumnType({ kind, nullable: false });

/** The column types. */
export const t = {
  boolean: (): ColumnType<boolean> => scalar('boolean'),
  tinyint: (): ColumnType<number> => scalar('tinyint'),
  smallint: (): ColumnType<number> => scalar('smallint'),
  int: (): ColumnType<number> => scalar('int'),
  bigint: (): ColumnType<bigint> => scalar('bigint'),
  float: (): ColumnType<number> => scalar('float'),
  double: (): ColumnType<number> => scalar('double'),
  /** An exact number. A callback sees a string, such as `'19.90'`. */
  decimal: (precision: number, scale: number): ColumnType<string> =>
    new ColumnType({ kind: 'decimal', precision, scale, nullable: false }),
  string: (): ColumnType<string> => scalar('string'),
  binary: (): ColumnType<Uint8Array> => scalar('binary'),
  /** A calendar day. A callback sees `'YYYY-MM-DD'`, which no time zone can shift. */
  date: (): ColumnType<string> => scalar('date'),
  /** An instant. Its microseconds survive a callback that passes the Date on unchanged. */
  timestamp: (): ColumnType<Date> => scalar('timestamp'),
  array: <T>(element: ColumnType<T>): ColumnType<T[]> =>
    new ColumnType({ kind: 'array', element: element.dataType, nullable: false }),
  map: <K, V>(key: ColumnType<K>, value: ColumnType<V>): ColumnType<Map<K, V>> =>
    new ColumnType({ kind: 'map', key: { ...key.dataType, nullable: false }, value: value.dataType, nullable: false }),
  struct: <C extends Columns>(columns: C): ColumnType<RowFrom<C>> =>
    new ColumnType({ kind: 'struct', fields: fieldsOf(columns), nullable: false }),
};

/**
 * Declares a row's columns: `schema({ id: t.bigint(), note: t.string().nullable() })`, or in Spark's DDL, where a
 * column is nullable unless it says `NOT NULL`: `schema('id BIGINT NOT NULL, note STRING')`.
 */
export function schema<C extends Columns>(columns: C): Schema<RowFrom<C>>;
export function schema(ddl: string): Schema<AnyRow>;
export function schema(columns: Columns | string): Schema<unknown> {
  return new Schema(typeof columns === 'string' ? parseDdl(columns) : fieldsOf(columns));
}

function fieldsOf(columns: Columns): Field[] {
  return Object.entries(columns).map(([name, column]) => {
    if (column instanceof ColumnType) return { name, type: column.dataType };
    throw new MillraceError('INVALID_SCHEMA', `The column "${name}" has no type. Call one of t's, such as t.string().`);
  });
}
