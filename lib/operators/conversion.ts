import { literal, sqlType } from '../batch/sql.ts';
import { NOT_NULLABLE } from '../core/cells.ts';
import { MillraceError } from '../core/errors.ts';
import { type DataType, type Field, typeToDdl } from '../core/types.ts';

const EXACT_NUMBERS = ['tinyint', 'smallint', 'int', 'bigint', 'decimal'];
const NUMBERS = [...EXACT_NUMBERS, 'float', 'double'];

/**
 * SQL that gives `value`, of type `from`, the type that `to` declares. It fails on a row whose value would change, or
 * is null where that is not allowed. Types that have no sure conversion are refused at once.
 */
export function convertSql(value: string, from: DataType, to: Field): string {
  if (!isConvertible(from, to.type)) {
    throw new MillraceError(
      'INVALID_PLAN',
      `the column "${to.name}" is declared ${typeToDdl(to.type)}, but its value is ${typeToDdl(from)}. ` +
        'Change the declaration, or CAST the value.',
    );
  }
  const cast = `CAST(${value} AS ${sqlType(to.type)})`;
  const column = `column "${to.name}": `;
  const checks = [];
  if (from.nullable && !to.type.nullable)
    checks.push(`WHEN ${value} IS NULL THEN error(${literal(column + NOT_NULLABLE)})`);
  if (sqlType(from) !== sqlType(to.type) && to.type.kind !== 'double' && to.type.kind !== 'float') {
    const advice = literal(` does not fit ${typeToDdl(to.type)}. To round it, say so with round() or CAST.`);
    const isChanged = `CAST(TRY_${cast} AS ${sqlType(from)}) IS DISTINCT FROM ${value}`;
    checks.push(`WHEN ${isChanged} THEN error(${literal(column)} || CAST(${value} AS VARCHAR) || ${advice})`);
  }
  return checks.length === 0 ? cast : `CASE ${checks.join(' ')} ELSE ${cast} END`;
}

function isConvertible(from: DataType, to: DataType): boolean {
  if (from.kind === 'array' && to.kind === 'array') return isConvertible(from.element, to.element);
  if (from.kind === 'map' && to.kind === 'map')
    return isConvertible(from.key, to.key) && isConvertible(from.value, to.value);
  if (from.kind === 'struct' && to.kind === 'struct') {
    const fits = ({ name, type }: Field): boolean =>
      from.fields.some((field) => field.name.toLowerCase() === name.toLowerCase() && isConvertible(field.type, type));
    return from.fields.length === to.fields.length && to.fields.every(fits);
  }
  if (NUMBERS.includes(from.kind) && NUMBERS.includes(to.kind)) return true;
  return from.kind === to.kind || (from.kind === 'date' && to.kind === 'timestamp');
}

/** Whether values of one type can be compared with the other's, with no cast that could fail or round. */
export function isComparable(a: DataType, b: DataType): boolean {
  return typeToDdl(a) === typeToDdl(b) || (EXACT_NUMBERS.includes(a.kind) && EXACT_NUMBERS.includes(b.kind));
}
