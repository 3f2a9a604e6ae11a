import duckdb, { type LogicalType } from '@duckdb/node-bindings';
import { MillraceError } from '../core/errors.ts';
import type { DataType, ScalarKind } from '../core/types.ts';

const { Type } = duckdb;

const SAME_LAYOUT = new Map<number, ScalarKind>([
  [Type.BOOLEAN, 'boolean'],
  [Type.TINYINT, 'tinyint'],
  [Type.SMALLINT, 'smallint'],
  [Type.INTEGER, 'int'],
  [Type.BIGINT, 'bigint'],
  [Type.FLOAT, 'float'],
  [Type.DOUBLE, 'double'],
  [Type.VARCHAR, 'string'],
  [Type.BLOB, 'binary'],
  [Type.DATE, 'date'],
  [Type.TIMESTAMP, 'timestamp'],
  [Type.TIMESTAMP_TZ, 'timestamp'],
]);

const AFTER_CAST = new Map<number, ScalarKind>([
  [Type.UTINYINT, 'smallint'],
  [Type.USMALLINT, 'int'],
  [Type.UINTEGER, 'bigint'],
  [Type.TIMESTAMP_S, 'timestamp'],
  [Type.TIMESTAMP_MS, 'timestamp'],
  [Type.TIMESTAMP_NS, 'timestamp'],
  [Type.UUID, 'string'],
  [Type.ENUM, 'string'],
  [Type.SQLNULL, 'string'],
]);

/**
 * The Millrace type for a column of a result. Without `mayCast`, only types whose vectors can be read as they are.
 * With it, also those that a cast to the result holds.
 */
export function toDataType(type: LogicalType, column: string, mayCast: boolean): DataType {
  const id = duckdb.get_type_id(type);
  const inner = (child: LogicalType): DataType => toDataType(child, column, mayCast);
  const wholeNumber = (precision: number): DataType => ({ kind: 'decimal', precision, scale: 0, nullable: true });
  const kind = SAME_LAYOUT.get(id) ?? (mayCast ? AFTER_CAST.get(id) : undefined);
  if (kind) return { kind, nullable: true };
  if (id === Type.DECIMAL) {
    return {
      kind: 'decimal',
      precision: duckdb.decimal_width(type),
      scale: duckdb.decimal_scale(type),
      nullable: true,
    };
  }
  if (id === Type.HUGEINT || (mayCast && id === Type.UHUGEINT)) return wholeNumber(38);
  if (mayCast && id === Type.UBIGINT) return wholeNumber(20);
  if (id === Type.LIST) return { kind: 'array', element: inner(duckdb.list_type_child_type(type)), nullable: true };
  if (mayCast && id === Type.ARRAY) {
    return { kind: 'array', element: inner(duckdb.array_type_child_type(type)), nullable: true };
  }
  if (id === Type.MAP) {
    const key = { ...inner(duckdb.map_type_key_type(type)), nullable: false };
    return { kind: 'map', key, value: inner(duckdb.map_type_value_type(type)), nullable: true };
  }
  if (id === Type.STRUCT) {
    const fields = Array.from({ length: duckdb.struct_type_child_count(type) }, (_, index) => ({
      name: duckdb.struct_type_child_name(type, index),
      type: inner(duckdb.struct_type_child_type(type, index)),
    }));
    return { kind: 'struct', fields, nullable: true };
  }
  throw new MillraceError(
    'INVALID_PLAN',
    `The column "${column}" has the type ${Type[id]}, which a row cannot hold. Cast it to text or to a number.`,
  );
}
