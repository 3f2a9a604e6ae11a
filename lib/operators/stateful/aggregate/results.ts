import { userSql } from '../../../batch/expression.ts';
import { NO_ORIGIN } from '../../../batch/origin.ts';
import { identifier, sqlType } from '../../../batch/sql.ts';
import { SqlError } from '../../../batch/workspace.ts';
import type { Frame, Workspace } from '../../../contracts/workspace.ts';
import { located, messageOf } from '../../../core/errors.ts';
import { type AnySchema, Schema } from '../../../core/schema.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { convertSql } from '../../conversion.ts';
import { describeExpression } from '../../describe.ts';
import { invalidPlan } from '../operator.ts';
import type { Aggregates, BoundCall } from './aggregates.ts';
import { splitCalls } from './calls.ts';
import { ALIASES, FUNCTIONS } from './functions.ts';

const CHOICES = `The aggregates are ${[...FUNCTIONS.keys()].join(', ')}.`;

/** SQL with one or more aggregate calls in it, and the type to give its value. */
export interface AggregateExpression {
  readonly sql: string;
  readonly type?: DataType;
}

/** The columns that describe a group, with the select items that give them from a merged row. */
export interface GroupColumns {
  readonly fields: readonly Field[];
  readonly items: readonly string[];
}

/** Turns merged rows into an aggregation's output. */
export interface Results {
  readonly schema: AnySchema;
  /** `order` is an ORDER BY list over the merged rows. */
  frame(merged: string, order: string, batchTimeMs: number): Frame;
}

interface ResultColumn extends Field {
  /** Over the group's columns and the calls' results. */
  sql(batchTimeMs: number): string;
}

/** Binds the expressions, and adds the calls in them to `aggregates`. */
export async function bindResults(
  expressions: Readonly<Record<string, string | AggregateExpression>>,
  group: GroupColumns,
  aggregates: Aggregates,
  workspace: Workspace,
): Promise<Results> {
  const calls = new Map<BoundCall, Field>();

  async function bindColumn(name: string, expression: AggregateExpression): Promise<ResultColumn> {
    let outer = '';
    let last: Field | undefined;
    for (const part of splitCalls(expression.sql, (word) => FUNCTIONS.has(word) || ALIASES.has(word))) {
      if (typeof part === 'string') {
        outer += part;
        continue;
      }
      const call = await aggregates.add(part, workspace);
      last = calls.get(call) ?? { name: `aggregate #${calls.size + 1}`, type: call.accumulator.resultType };
      calls.set(call, last);
      outer += identifier(last.name);
    }
    if (!last) throw invalidPlan(`"${expression.sql}" calls no aggregate that a stream can keep. ${CHOICES}`);
    const scope = new Schema([...group.fields, ...calls.values()]);
    const isBare = outer.trim() === identifier(last.name);
    const natural = isBare
      ? last.type
      : await describeExpression(outer, scope, workspace).catch((error: unknown) => {
          throw invalidPlan(`outside its aggregates it can use only the group's columns. ${CHOICES} ${oneLine(error)}`);
        });
    const field = { name, type: expression.type ?? natural };
    const sql = (atMs: number): string =>
      convertSql(`CAST((${userSql(outer, atMs, scope)}) AS ${sqlType(natural)})`, natural, field);
    // Refuses types that do not convert now, rather than with the first batch.
    sql(0);
    return { ...field, sql };
  }

  const columns: ResultColumn[] = [];
  for (const [name, given] of Object.entries(expressions)) {
    const expression = typeof given === 'string' ? { sql: given } : given;
    try {
      if (typeof expression?.sql !== 'string') throw invalidPlan('give SQL such as "count(*)", or agg.count().');
      columns.push(await bindColumn(name, expression));
    } catch (error) {
      throw located(`"${name}"`, error instanceof SqlError ? invalidPlan(oneLine(error)) : error, 'INVALID_PLAN');
    }
  }
  if (columns.length === 0) throw invalidPlan('it has no aggregate. Add one, or use dropDuplicates for distinct keys.');
  const schema = new Schema([...group.fields, ...columns.map(({ name, type }) => ({ name, type }))]);
  return {
    schema,
    frame(merged, order, atMs) {
      const results = [...calls].map(([call, { name }]) => `${aggregates.result(call)} AS ${identifier(name)}`);
      const finished = `(SELECT ${[...group.items, ...results].join(', ')} FROM ${merged} ORDER BY ${order})`;
      const items = [
        ...group.fields.map((field) => identifier(field.name)),
        ...columns.map((column) => `${column.sql(atMs)} AS ${identifier(column.name)}`),
      ];
      return { schema, relation: `(SELECT ${items.join(', ')}, ${NO_ORIGIN} FROM ${finished})` };
    },
  };
}

function oneLine(error: unknown): string {
  return messageOf(error).replace(/\s+/g, ' ');
}
