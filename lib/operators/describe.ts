import { userSql } from '../batch/expression.ts';
import { identifier, sqlType } from '../batch/sql.ts';
import { findCrossRowFeature } from '../batch/syntax.ts';
import { calls } from '../batch/tokens.ts';
import type { Workspace } from '../contracts/workspace.ts';
import { MillraceError } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Field } from '../core/types.ts';

const MAX_REMEMBERED = 1000;

/** Steps inside `foreachBatch` are bound again for every batch. */
const remembered = new Map<string, readonly Field[]>();

/** A relation with the schema's columns and no rows. */
export function shapeOf(schema: AnySchema): string {
  const columns = schema.fields.map(({ name, type }) => `NULL::${sqlType(type)} AS ${identifier(name)}`);
  return `(SELECT ${columns.join(', ')} WHERE false)`;
}

/** The columns that a select list gives on rows of `input`. It must work row by row. */
export async function describeRowWise(list: string, input: AnySchema, workspace: Workspace): Promise<readonly Field[]> {
  const select = `SELECT ${userSql(list, 0, input)} FROM ${shapeOf(input)}`;
  const known = remembered.get(select);
  if (known) return known;
  // It would match the origin's columns too.
  if (calls(list, 'columns'))
    throw new MillraceError('INVALID_PLAN', 'COLUMNS() works only in a sql step. Name the columns.');
  // Most expressions plainly are row-wise, and asking DuckDB which functions aggregate takes 20 ms.
  const isPlain = !/\b(over|distinct)\b/i.test(list);
  const probe = `SELECT ${userSql(list, 0, input)}, _mr_row FROM (SELECT *, 0 AS _mr_row FROM ${shapeOf(input)})`;
  const probed = isPlain ? await workspace.describe(probe).catch(() => undefined) : undefined;
  const feature = probed ? undefined : await findCrossRowFeature(select, '', workspace);
  if (feature) {
    throw new MillraceError(
      'INVALID_PLAN',
      `${feature} would see one batch only. Use groupBy() to aggregate the stream, or sql() with perBatch.`,
    );
  }
  const fields = probed?.filter((field) => !field.name.startsWith('_mr_row')) ?? (await workspace.describe(select));
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  remembered.set(select, fields);
  return fields;
}

/** The type of one expression. */
export async function describeExpression(sql: string, input: AnySchema, workspace: Workspace): Promise<Field['type']> {
  const [field, ...others] = await describeRowWise(`(${sql}\n) AS value`, input, workspace);
  if (field && others.length === 0) return field.type;
  throw new MillraceError('INVALID_PLAN', `"${sql}" is not one value. Write one expression.`);
}
