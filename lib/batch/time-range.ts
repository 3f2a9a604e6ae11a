import { MAX_DAYS } from '../core/time.ts';
import type { DataType, Field } from '../core/types.ts';
import { identifier, literal } from './sql.ts';

const MAX_MICROS = BigInt(MAX_DAYS) * 86_400_000_000n;

/**
 * SQL for the reason why a row cannot hold one of these columns' values, or null. DuckDB has infinite times, and more
 * distant ones than a callback or a sink can take. Undefined when no column holds a time. `text` is what to call a
 * column whose name is not the user's.
 */
export function timeFaultSql(fields: readonly (Field & { readonly text?: string })[]): string | undefined {
  const cases = fields.flatMap(({ name, type, text = name }) => {
    const reason = literal(`column "${text}": it holds a time that is infinite, or too far from 1970`);
    return outOfRange(identifier(name), type, 0).map((test) => `WHEN ${test} THEN ${reason}`);
  });
  return cases.length > 0 ? `CASE ${cases.join(' ')} END` : undefined;
}

function outOfRange(value: string, type: DataType, depth: number): string[] {
  const anyItem = (list: string, item: DataType): string[] =>
    outOfRange(`_mr_part${depth}`, item, depth + 1).map(
      (test) => `len(list_filter(${list}, lambda _mr_part${depth}: ${test})) > 0`,
    );
  switch (type.kind) {
    case 'date':
      return [`${value} NOT BETWEEN DATE '1970-01-01' - ${MAX_DAYS} AND DATE '1970-01-01' + ${MAX_DAYS}`];
    case 'timestamp':
      return [`${value} NOT BETWEEN make_timestamptz(-${MAX_MICROS}) AND make_timestamptz(${MAX_MICROS})`];
    case 'array':
      return anyItem(value, type.element);
    case 'map':
      return [...anyItem(`map_keys(${value})`, type.key), ...anyItem(`map_values(${value})`, type.value)];
    case 'struct':
      return type.fields.flatMap((field) =>
        outOfRange(`struct_extract(${value}, ${literal(field.name)})`, field.type, depth),
      );
    default:
      return [];
  }
}
