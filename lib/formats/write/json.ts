import { identifier, literal } from '../../batch/sql.ts';
import { MillraceError } from '../../core/errors.ts';
import type { DataType, Field } from '../../core/types.ts';
import { finiteTextSql, isNested, notFiniteTextSql, scalarTextSql } from './scalar-text.ts';

/** DuckDB takes twice as long to bind each further level of lambdas: 10 take milliseconds, and 32 would take hours. */
const MAX_COLLECTION_DEPTH = 10;

/**
 * SQL for a row as the text of a JSON object, with nulls written. DuckDB's own `to_json` will not do: it passes
 * decimals through a double, and writes `NaN` and timestamps that are not JSON or ISO 8601.
 */
export function jsonObjectSql(
  fields: readonly Field[],
  columnSql: (field: Field) => string = (field) => identifier(field.name),
): string {
  return objectSql(fields, columnSql, 0);
}

/** SQL for a value as JSON text. A null gives the text `null`. `expr` is repeated, so it must be deterministic. */
export function jsonValueSql(type: DataType, expr: string): string {
  return valueSql(type, `(${expr})`, 0);
}

/** SQL for a value as plain text, or as JSON where it is nested. Null stays null. */
export function textSql(type: DataType, expr: string, depth = 0): string {
  return isNested(type) ? nullableSql(type, expr, depth) : scalarTextSql(type, expr);
}

function objectSql(fields: readonly Field[], columnSql: (field: Field) => string, depth: number): string {
  const members = fields.map((field, at) => {
    const label = `${at === 0 ? '{' : ','}${JSON.stringify(field.name)}:`;
    return `${literal(label)}, ${valueSql(field.type, `(${columnSql(field)})`, depth)}`;
  });
  return members.length === 0 ? "'{}'" : `concat(${members.join(', ')}, '}')`;
}

function valueSql(type: DataType, expr: string, depth: number): string {
  return `coalesce(${nullableSql(type, expr, depth)}, 'null')`;
}

function nullableSql(type: DataType, expr: string, depth: number): string {
  if (depth > MAX_COLLECTION_DEPTH) {
    throw new MillraceError(
      'LIMIT_EXCEEDED',
      `A column nests more than ${MAX_COLLECTION_DEPTH} arrays and maps, which is too deep to write as JSON. ` +
        'Keep the inner part as a STRING, or write Parquet.',
    );
  }
  const item = `_mr_item${depth}`;
  const unlessNull = (sql: string): string => `CASE WHEN ${expr} IS NOT NULL THEN ${sql} END`;
  // array_to_string is a macro that repeats its argument, and so would double the SQL at each level of nesting.
  const joined = (list: string, itemSql: string): string =>
    `list_aggregate(list_transform(${list}, lambda ${item}: ${itemSql}), 'string_agg', ',')`;
  switch (type.kind) {
    case 'string':
      return `to_json((${expr})::VARCHAR)::VARCHAR`;
    case 'binary':
    case 'date':
    case 'timestamp':
      return quoted(scalarTextSql(type, expr));
    case 'float':
    case 'double':
      return `CASE WHEN isfinite(${expr}) THEN ${finiteTextSql(type, expr)} ELSE ${quoted(notFiniteTextSql(expr))} END`;
    case 'array':
      return unlessNull(`concat('[', ${joined(expr, valueSql(type.element, item, depth + 1))}, ']')`);
    case 'map': {
      const key = `to_json(${textSql(type.key, member(item, 'key'), depth + 1)})::VARCHAR`;
      const entry = `concat(${key}, ':', ${valueSql(type.value, member(item, 'value'), depth + 1)})`;
      return unlessNull(`concat('{', ${joined(`map_entries(${expr})`, entry)}, '}')`);
    }
    case 'struct':
      return unlessNull(objectSql(type.fields, ({ name }) => member(expr, name), depth));
    default:
      return scalarTextSql(type, expr);
  }
}

function member(struct: string, name: string): string {
  return `struct_extract(${struct}, ${literal(name)})`;
}

/** For text that needs no escapes. */
function quoted(sql: string): string {
  return `('"' || ${sql} || '"')`;
}
