import { userSql } from '../batch/expression.ts';
import { identifier, literal } from '../batch/sql.ts';
import { nameOf, splitList, tokensOf } from '../batch/tokens.ts';
import type { Step } from '../contracts/step.ts';
import type { Workspace } from '../contracts/workspace.ts';
import { MillraceError } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { describeExpression, describeRowWise } from './describe.ts';
import { computed, kept, type Projected, projection } from './projections.ts';

const NAME = /(?:[\p{L}_][\p{L}\p{N}_]*|"[^"]*"|`[^`]*`)/u.source;
/** `*` or `struct.*`, and what follows it. */
const STAR = new RegExp(`^(?:(?<struct>${NAME}(?:\\.${NAME})*)\\.)?\\* *(?<rest>.*)$`, 'su');
const LEFT_OUT = /^(?:except|exclude) *(?:\((?<list>.*)\)|(?<one>\S+))$/is;

/** Each item is a column's name, a star, or an expression with an optional `AS name`. */
export function select(items: readonly string[]): Step {
  return {
    name: 'select',
    async bind(input, { workspace }) {
      const columns: Projected[] = [];
      for (const item of items.flatMap((given) => (input.find(given) ? [identifier(given)] : splitList(given)))) {
        const star = STAR.exec(item)?.groups;
        if (star) columns.push(...without(star.rest ?? '', await starred(star.struct, input, workspace)));
        else columns.push(await bindItem(item, input, workspace));
      }
      return projection('select', columns);
    },
  };
}

/** Stars are expanded here: DuckDB's would take in the origin's columns too. */
async function starred(struct: string | undefined, input: AnySchema, workspace: Workspace): Promise<Projected[]> {
  if (struct === undefined) return input.fields.map(kept);
  const type = await describeExpression(struct, input, workspace);
  if (type.kind !== 'struct') throw new MillraceError('INVALID_PLAN', `"${struct}" is no STRUCT. Remove the ".*".`);
  return type.fields.map((field) => computed(field, `struct_extract(${struct}, ${literal(field.name)})`, input));
}

function without(modifier: string, columns: Projected[]): Projected[] {
  if (modifier === '') return columns;
  const { list, one } = LEFT_OUT.exec(modifier)?.groups ?? {};
  const names = splitList(list ?? one ?? modifier).map(nameOf);
  if ((list ?? one) === undefined || names.includes(undefined)) {
    const advice = 'Use withColumn, withColumnRenamed or a sql step.';
    throw new MillraceError('INVALID_PLAN', `a star takes only EXCEPT (names), not "${modifier}". ${advice}`);
  }
  const all = new Schema(columns);
  const dropped = names.map((name = '') => all.require(name, 'EXCEPT'));
  return columns.filter((column) => !dropped.includes(column));
}

async function bindItem(item: string, input: AnySchema, workspace: Workspace): Promise<Projected> {
  const { expression, name } = await splitName(item, input, workspace);
  const column = input.find(nameOf(expression) ?? '');
  if (column) return { ...kept(column), name: name ?? column.name };
  const type = await describeExpression(expression, input, workspace);
  return computed({ name: name ?? expression, type }, expression, input);
}

async function splitName(
  item: string,
  input: AnySchema,
  workspace: Workspace,
): Promise<{ expression: string; name?: string }> {
  if (nameOf(item) !== undefined) return { expression: item };
  const tokens = tokensOf(item);
  const last = nameOf(tokens.pop() ?? '');
  const before = tokens.join('').trim();
  if (last !== undefined && /\bas$/i.test(before)) return { expression: before.slice(0, -2).trim(), name: last };
  // Only the parser can tell `a b`, an alias with no AS, from `NOT b`.
  const [field] = await describeRowWise(item, input, workspace);
  if (last !== undefined && field?.name === last && !before.endsWith('.')) return { expression: before, name: last };
  // DuckDB's name for an expression would hold the time that stands in for now().
  return { expression: item, name: userSql(item, 0, input) === userSql(item, 1, input) ? field?.name : undefined };
}
