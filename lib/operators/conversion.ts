import { literal, sqlType } from '../batch/sql.ts';
import { NOT_NULLABLE } from '../core/cells.ts';
import { MillraceError } from '../core/errors.ts';
import { type DataType, type Field, typeToDdl } from '../core/types.ts';

const INTEGERS = ['tinyint', 'smallint', 'int', 'bigint'];
const FLOATING = ['float', 'double'];
const EXACT_NUMBERS = [...INTEGERS, 'decimal'];
const NUMBERS = [...EXACT_NUMBERS, ...FLOATING];
const INNER_NULL = 'it holds a null in a field or an element that is not nullable';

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
  const cases = faultsOf(value, from, to).map(([test, reason]) => `WHEN ${test} THEN error(${reason})`);
  const converted = cases.length > 0 ? `CASE ${cases.join(' ')} ELSE ${cast} END` : cast;
  // Unlike a CASE, coalesce computes the value once.
  return from.nullable && !to.type.nullable
    ? `coalesce(${converted}, error(${reasonSql(to, NOT_NULLABLE)}))`
    : converted;
}

/** SQL for the text of the error that `convertSql` raises on a row, or null. Undefined when it raises none. */
export function conversionFaultSql(value: string, from: DataType, to: Field): string | undefined {
  const faults = faultsOf(value, from, to);
  if (from.nullable && !to.type.nullable) faults.push([`${value} IS NULL`, reasonSql(to, NOT_NULLABLE)]);
  const cases = faults.map(([test, reason]) => `WHEN ${test} THEN ${reason}`);
  return cases.length > 0 ? `CASE ${cases.join(' ')} END` : undefined;
}

/** The ways in which a value that is not null can fail to fit, each as SQL for a test and for its reason. */
function faultsOf(value: string, from: DataType, to: Field): [string, string][] {
  const faults: [string, string][] = [];
  const holdsNull = innerNullSql(value, from, to.type, 0);
  if (holdsNull) faults.push([holdsNull, reasonSql(to, INNER_NULL)]);
  // As in reading: a fraction becomes the nearest floating-point number, and a whole number must stay as it is.
  const takesNearest = FLOATING.includes(to.type.kind) && !INTEGERS.includes(from.kind);
  if (sqlType(from) === sqlType(to.type) || takesNearest) return faults;
  const advice = literal(` does not fit ${typeToDdl(to.type)}. To round it, say so with round() or CAST.`);
  const isChanged = `CAST(TRY_CAST(${value} AS ${sqlType(to.type)}) AS ${sqlType(from)}) IS DISTINCT FROM ${value}`;
  return [...faults, [isChanged, `${reasonSql(to, '')} || CAST(${value} AS VARCHAR) || ${advice}`]];
}

function reasonSql({ name }: Field, problem: string): string {
  return literal(`column "${name}": ${problem}`);
}

/** SQL that is true when a value holds a null that `to` does not allow. Undefined when no value of `from` can. */
function innerNullSql(value: string, from: DataType, to: DataType, depth: number): string | undefined {
  const part = (sql: string, source: DataType, target: DataType): string[] => [
    ...(source.nullable && !target.nullable ? [`${sql} IS NULL`] : []),
    ...[innerNullSql(sql, source, target, depth + 1) ?? []].flat(),
  ];
  const anyItem = (list: string, source: DataType, target: DataType): string[] => {
    const tests = part(`_mr_part${depth}`, source, target).join(' OR ');
    return tests ? [`len(list_filter(${list}, lambda _mr_part${depth}: ${tests})) > 0`] : [];
  };
  const tests: string[] = [];
  if (from.kind === 'array' && to.kind === 'array') tests.push(...anyItem(value, from.element, to.element));
  if (from.kind === 'map' && to.kind === 'map') tests.push(...anyItem(`map_values(${value})`, from.value, to.value));
  if (from.kind === 'struct' && to.kind === 'struct') {
    for (const { name, type } of from.fields) {
      const target = to.fields.find((field) => field.name.toLowerCase() === name.toLowerCase());
      if (target) tests.push(...part(`struct_extract(${value}, ${literal(name)})`, type, target.type));
    }
  }
  return tests.length === 0 ? undefined : `(${value} IS NOT NULL AND (${tests.join(' OR ')}))`;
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
