import { identifier, literal } from '../../../batch/sql.ts';
import { quoteName } from '../client/sql.ts';
import type { PlannedColumn, WritePlan } from './write-plan.ts';

/** One way to change the table. DuckDB writes each row's piece of SQL, and pieces are joined into a statement. */
export interface StatementKind {
  /** DuckDB's SQL for whether a row is of this kind. The first kind that fits is taken. */
  readonly appliesSql: string;
  /** DuckDB's SQL for a row's piece. */
  readonly pieceSql: string;
  readonly head: string;
  readonly separator: string;
  readonly tail: string;
  readonly maxRows: number;
}

/** The server tests each row that it finds against the whole condition, so a long one costs quadratic time. */
const MAX_CONDITIONS = 200;

/** The kinds that a plan needs, in the order in which they run. */
export function statementKinds(plan: WritePlan): StatementKind[] {
  const { table, columns, key, deletesSql } = plan;
  const insert: StatementKind = {
    appliesSql: 'true',
    pieceSql: concatSql([
      '(',
      ...listOf(
        columns.map((column) => [literalOf(column)]),
        ',',
      ),
      ')',
    ]),
    head: `INSERT INTO ${table} (${columns.map(nameOf).join(', ')}) VALUES `,
    separator: ',',
    tail: key?.length ? ` ON DUPLICATE KEY UPDATE ${assignmentsSql(columns, key)}` : '',
    maxRows: Number.POSITIVE_INFINITY,
  };
  if (key === undefined) return [insert];
  const kinds: StatementKind[] = [];
  const byCondition = { tail: '', maxRows: MAX_CONDITIONS };
  if (deletesSql !== undefined) {
    const pieceSql = concatSql(['(', ...matchOf(key), ')']);
    kinds.push({
      ...byCondition,
      appliesSql: deletesSql,
      pieceSql,
      head: `DELETE FROM ${table} WHERE `,
      separator: ' OR ',
    });
  }
  // A unique index does not see two nulls as equal, so such keys, like the empty one, must be looked up.
  const nullKeys = key.filter(({ column, field }) => column.isNullable && field.type.nullable);
  if (key.length === 0 || nullKeys.length > 0) {
    const appliesSql = nullKeys.map(({ field }) => `${identifier(field.name)} IS NULL`).join(' OR ') || 'true';
    kinds.push({
      ...byCondition,
      appliesSql,
      pieceSql: concatSql(updateOrInsert(plan, key)),
      head: '',
      separator: '; ',
    });
  }
  return [...kinds, insert];
}

/** MySQL's SQL, or an expression of DuckDB's that gives some. */
type Part = string | { readonly expression: string };

function concatSql(parts: readonly Part[]): string {
  return `concat(${parts.map((part) => (typeof part === 'string' ? literal(part) : part.expression)).join(', ')})`;
}

function listOf(items: readonly Part[][], separator: string): Part[] {
  return items.flatMap((item, at) => (at === 0 ? item : [separator, ...item]));
}

function nameOf({ column }: PlannedColumn): string {
  return quoteName(column.name);
}

/** A value as a literal. Text follows the rule of `quoteText`. */
function literalOf({ form, value, field }: PlannedColumn): Part {
  if (form === 'number') return { expression: `coalesce((${value})::VARCHAR, 'NULL')` };
  const quoted = {
    plain: `ELSE concat('''', ${value}, '''')`,
    bytes: `ELSE concat('x''', hex(${value}), '''')`,
    text: `WHEN contains(${value}, '\\') THEN concat('_utf8mb4 x''', hex(${value}), '''')
      ELSE concat('''', replace(${value}, '''', ''''''), '''')`,
  };
  return { expression: `CASE WHEN ${identifier(field.name)} IS NULL THEN 'NULL' ${quoted[form]} END` };
}

/** Whether the column's collation may call different values equal. */
function isCollated({ column }: PlannedColumn): boolean {
  return /char$|text$/.test(column.kind);
}

function bytesOf(text: string): string {
  return `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;
}

/** A condition that finds a row's key by the index, and then exactly. */
function matchOf(key: readonly PlannedColumn[]): Part[] {
  const conditions = key.flatMap((column): Part[][] => {
    const equal = [`${nameOf(column)} <=> `, literalOf(column)];
    return isCollated(column)
      ? [equal, [`${bytesOf(nameOf(column))} <=> CAST(`, literalOf(column), ' AS BINARY)']]
      : [equal];
  });
  return key.length === 0 ? ['TRUE'] : listOf(conditions, ' AND ');
}

function updateOrInsert({ table, columns }: WritePlan, key: readonly PlannedColumn[]): Part[] {
  const assignments = columns.map((column) => [`${nameOf(column)} = `, literalOf(column)]);
  const values = columns.map((column) => [literalOf(column)]);
  return [
    ...[`UPDATE ${table} SET `, ...listOf(assignments, ', '), ' WHERE ', ...matchOf(key), '; SHOW WARNINGS; '],
    ...[`INSERT INTO ${table} (${columns.map(nameOf).join(', ')}) SELECT `, ...listOf(values, ', ')],
    ...[` FROM DUAL WHERE NOT EXISTS (SELECT 1 FROM ${table} WHERE `, ...matchOf(key), '); SHOW WARNINGS'],
  ];
}

/** The greatest BIGINT UNSIGNED. An overflow error that quotes it comes from the guard below. */
export const GUARD_NUMBER = '18446744073709551615';

/**
 * ON DUPLICATE KEY fires for any unique index, by its collation and its prefix, and so may have found a row with
 * another key. SQL has no expression that raises an error, so the first assignment overflows in that case.
 */
function assignmentsSql(columns: readonly PlannedColumn[], key: readonly PlannedColumn[]): string {
  const isSame = key.map((column) => {
    const [stored, given] = [nameOf(column), `VALUES(${nameOf(column)})`];
    return isCollated(column) ? `${bytesOf(stored)} <=> ${bytesOf(given)}` : `${stored} <=> ${given}`;
  });
  const guard = `${GUARD_NUMBER} + (NOT (${isSame.join(' AND ')})) > 0`;
  return [
    ...key.slice(0, 1).map((column) => `${nameOf(column)} = IF(${guard}, ${nameOf(column)}, NULL)`),
    ...columns
      .filter((column) => !key.includes(column))
      .map((column) => `${nameOf(column)} = VALUES(${nameOf(column)})`),
  ].join(', ');
}
