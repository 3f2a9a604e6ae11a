import type { DataType } from '../../core/types.ts';

export type NestedType = Extract<DataType, { kind: 'array' | 'map' | 'struct' }>;
export type ScalarType = Exclude<DataType, NestedType>;

/** The years 0001 to 9999, which ISO 8601 writes with four digits and no sign. */
const PLAIN_DAYS = "BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'";
const PLAIN_MICROS = 'BETWEEN -62135596800000000 AND 253402300799999999';

export function isNested(type: DataType): type is NestedType {
  return type.kind === 'array' || type.kind === 'map' || type.kind === 'struct';
}

/** SQL for a value as text that reads back as the same value. Null stays null. */
export function scalarTextSql(type: ScalarType, expr: string): string {
  switch (type.kind) {
    case 'string':
      return expr;
    case 'binary':
      return `to_base64(${expr})`;
    case 'float':
    case 'double':
      return `CASE WHEN isfinite(${expr}) THEN ${finiteTextSql(type, expr)} ELSE ${notFiniteTextSql(expr)} END`;
    case 'decimal':
      // With no digit before the point in its type, DuckDB writes .5, which is not JSON.
      return type.precision === type.scale
        ? `regexp_replace((${expr})::VARCHAR, '^(-?)\\.', '\\10.')`
        : `(${expr})::VARCHAR`;
    case 'date':
      return `CASE WHEN ${expr} ${PLAIN_DAYS} THEN (${expr})::VARCHAR ELSE ${distantSql(expr, expr, '')} END`;
    case 'timestamp': {
      const [micros, utc] = [`epoch_us(${expr})`, utcSql(expr)];
      return (
        `CASE WHEN ${micros} ${PLAIN_MICROS} THEN CASE WHEN ${micros} % 1000 = 0 ` +
        `THEN strftime(${utc}, '%Y-%m-%dT%H:%M:%S.%gZ') ELSE strftime(${utc}, '%Y-%m-%dT%H:%M:%S.%fZ') END ` +
        `ELSE ${distantSql(expr, utc, 'T%H:%M:%S.%fZ')} END`
      );
    }
    default:
      return `(${expr})::VARCHAR`;
  }
}

/** An instant as a plain TIMESTAMP in UTC, on which functions skip ICU and run about ten times as fast. */
export function utcSql(expr: string): string {
  return `make_timestamp(epoch_us(${expr}))`;
}

/** `to_json` is the faster, but would widen a FLOAT's 0.1 to 0.10000000149011612. */
export function finiteTextSql(type: DataType, expr: string): string {
  return type.kind === 'double' ? `to_json(${expr})::VARCHAR` : `(${expr})::VARCHAR`;
}

export function notFiniteTextSql(expr: string): string {
  return `CASE WHEN isnan(${expr}) THEN 'NaN' WHEN ${expr} > 0 THEN 'Infinity' WHEN ${expr} < 0 THEN '-Infinity' END`;
}

/** A signed year of six digits, as JavaScript writes it. DuckDB's `infinity` has no year, and keeps that name. */
function distantSql(expr: string, utc: string, timeFormat: string): string {
  return `coalesce(printf('%+07d', year(${utc})) || strftime(${utc}, '-%m-%d${timeFormat}'), (${expr})::VARCHAR)`;
}
