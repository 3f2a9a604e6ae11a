import type { Workspace } from '../contracts/workspace.ts';
import { MillraceError } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { literal } from './sql.ts';

const ACROSS_ROWS = new Map([
  ['WINDOW', 'a window function'],
  ['DISTINCT_MODIFIER', 'DISTINCT'],
  ['ORDER_MODIFIER', 'ORDER BY'],
  ['LIMIT_MODIFIER', 'LIMIT'],
  ['LIMIT_PERCENT_MODIFIER', 'LIMIT'],
  ['PIVOT', 'PIVOT'],
]);

/** DuckDB lists these as macros. Each calls an aggregate. */
const AGGREGATE_MACROS = /^(geomean|geometric_mean|wavg|weighted_avg|json_group_(array|object|structure))$/;

/**
 * Names the first thing in a query that makes one row's result depend on other rows, such as an aggregate.
 * Throws unless the text is one SELECT. `table` is the name under which the query reads the batch.
 */
export async function findCrossRowFeature(
  select: string,
  table: string,
  workspace: Workspace,
): Promise<string | undefined> {
  const [parsed] = await workspace.query(`SELECT json_serialize_sql(${literal(select)}) AS tree`);
  const tree: unknown = JSON.parse(String(parsed?.tree));
  if (!isRecord(tree) || !Array.isArray(tree.statements) || tree.statements.length !== 1) {
    const reason =
      isRecord(tree) && typeof tree.error_message === 'string' ? tree.error_message : 'it is not one statement';
    const hint = /near "\w+"/.test(reason) ? ' If that is a column, put its name in backticks.' : '';
    throw new MillraceError('INVALID_PLAN', `The SQL must be one SELECT: ${reason}.${hint}`);
  }
  const nodes = [...nodesOf(tree)];
  const tables = new Set([table]);
  const readsBatch = (node: Record<string, unknown>): boolean => tables.has(String(node.table_name).toLowerCase());
  // A WITH query that reads the batch stands for it.
  for (const { key, value } of nodes) {
    if (typeof key === 'string' && [...nodesOf(value)].some(readsBatch)) tables.add(key.toLowerCase());
  }
  const feature = nodes.map(featureOf).find((found) => found !== undefined);
  if (feature) return feature;
  if (nodes.some((node) => node.type === 'JOIN' && [...nodesOf(node)].filter(readsBatch).length > 1))
    return 'a self-join';
  if (nodes.some((node) => node.class === 'SUBQUERY' && [...nodesOf(node)].some(readsBatch))) return 'a subquery';
  const called = nodes.filter((node) => node.class === 'FUNCTION').map((node) => literal(String(node.function_name)));
  if (called.length === 0) return undefined;
  const [aggregate] = await workspace.query(
    `SELECT function_name AS name FROM duckdb_functions() WHERE function_type = 'aggregate' AND name IN (${called.join(', ')})`,
  );
  return aggregate && `the aggregate ${String(aggregate.name).replace('_star', '')}`;
}

function featureOf(node: Record<string, unknown>): string | undefined {
  if (AGGREGATE_MACROS.test(String(node.function_name))) return `the aggregate ${node.function_name}`;
  if (node.class === 'WINDOW') return ACROSS_ROWS.get('WINDOW');
  if (node.type === 'ORDER_MODIFIER' && Array.isArray(node.orders) && node.orders.length === 0) return undefined;
  if (Array.isArray(node.group_expressions) && node.group_expressions.length > 0) return 'GROUP BY';
  if (node.aggregate_handling === 'FORCE_AGGREGATES') return 'GROUP BY';
  if (node.type === 'SET_OPERATION_NODE' && !(node.setop_all && String(node.setop_type).startsWith('UNION'))) {
    return String(node.setop_type);
  }
  if (node.type === 'PIVOT' && Array.isArray(node.aggregates) && node.aggregates.length === 0) return undefined;
  return node.sample ? 'a sample' : ACROSS_ROWS.get(String(node.type));
}

function* nodesOf(node: unknown): Iterable<Record<string, unknown>> {
  if (isRecord(node)) yield node;
  if (typeof node === 'object' && node !== null) for (const child of Object.values(node)) yield* nodesOf(child);
}
