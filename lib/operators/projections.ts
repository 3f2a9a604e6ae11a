import { userSql } from '../batch/expression.ts';
import { numbered } from '../batch/frame.ts';
import { ORIGIN_COLUMNS } from '../batch/origin.ts';
import { columnList, identifier, sqlType } from '../batch/sql.ts';
import { calls, hasSubquery } from '../batch/tokens.ts';
import type { SqlStep, Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../core/types.ts';
import { conversionFaultSql, convertSql } from './conversion.ts';
import { describeExpression } from './describe.ts';
import { withQuickDay } from './utc-day.ts';

/** A column of a step's output, with the SQL that computes it from the input. */
export interface Projected extends Field {
  sql(batchTimeMs: number): string;
  /** The input column whose values it has. */
  readonly source?: string;
  /** The user's SQL that it comes from. */
  readonly expression?: string;
  /** Its parts of the step's `probes` and `faults`. */
  probe?(batchTimeMs: number): string;
  fault?(batchTimeMs: number): string | undefined;
}

export function kept(field: Field): Projected {
  return { ...field, sql: () => identifier(field.name), source: field.name };
}

/** The input's columns with one added at the end, or put in the place of the one that has its name. */
export function withProjected(input: AnySchema, column: Projected): Projected[] {
  const replaced = input.find(column.name);
  const columns = input.fields.map((field) => (field === replaced ? column : kept(field)));
  return replaced ? columns : [...columns, column];
}

/** A column that a user's expression computes. `natural` is the expression's type, where the column declares another. */
export function computed(field: Field, expression: string, input: AnySchema, natural = field.type): Projected {
  const quick = withQuickDay(expression, input);
  // The cast gives a type that a row cannot hold, such as UUID or HUGEINT, the nearest that it can.
  const value = (atMs: number): string => `CAST((${userSql(quick, atMs, input)}) AS ${sqlType(natural)})`;
  return { ...converted(field, value, natural), expression };
}

function converted(field: Field, value: (batchTimeMs: number) => string, from: DataType): Projected {
  // Refuses types that do not convert now, rather than with the first batch.
  convertSql(value(0), from, field);
  return {
    ...field,
    sql: (atMs) => convertSql(value(atMs), from, field),
    probe: (atMs) => `CAST(${value(atMs)} AS ${sqlType(field.type)})`,
    fault: (atMs) => conversionFaultSql(value(atMs), from, field),
  };
}

export function projection(name: string, columns: readonly Projected[]): SqlStep {
  const list = (atMs: number): string =>
    columns.map((column) => `${column.sql(atMs)} AS ${identifier(column.name)}`).join(', ');
  const expressions = columns.flatMap((column) => column.expression ?? []).join('\n');
  const step: SqlStep = {
    name,
    schema: new Schema(columns.map((column) => ({ name: column.name, type: column.type }))),
    isRowWise: true,
    select: (relation, atMs) =>
      inOrder(expressions, relation, (rows) => `SELECT ${list(atMs)}, ${ORIGIN_COLUMNS} FROM ${rows}`),
  };
  if (repeatsRows(expressions)) return step;
  return {
    ...step,
    probes: (atMs) => columns.flatMap((column) => column.probe?.(atMs) ?? []),
    faults: (atMs) => columns.flatMap((column) => column.fault?.(atMs) ?? []),
    sourceOf: (output) => columns.find((column) => column.name === output)?.source,
  };
}

function repeatsRows(expression: string): boolean {
  return calls(expression, 'unnest', 'unlist', 'generate_subscripts', 'regexp_split_to_table');
}

/** DuckDB runs a subquery as a join, and a join does not keep the order of rows. */
function inOrder(expression: string, relation: string, select: (rows: string) => string): string {
  return hasSubquery(expression) ? `${select(numbered({ relation }))} ORDER BY _mr_index` : select(relation);
}

export function where(condition: string): Step {
  return {
    name: 'where',
    async bind(input, { workspace }) {
      const type = await describeExpression(condition, input, workspace);
      if (type.kind !== 'boolean') {
        throw new MillraceError(
          'INVALID_PLAN',
          `"${condition}" is ${typeToDdl(type)}, not a condition. Compare it with something.`,
        );
      }
      if (repeatsRows(condition) && !hasSubquery(condition)) {
        throw new MillraceError(
          'INVALID_PLAN',
          'a condition cannot unnest a list. Use explode first, or list_contains().',
        );
      }
      const test = (atMs: number): string => `(${userSql(condition, atMs, input)})`;
      const columns = `${columnList(input)}, ${ORIGIN_COLUMNS}`;
      return {
        name: 'where',
        schema: input,
        isRowWise: true,
        select: (relation, atMs) =>
          inOrder(condition, relation, (rows) => `SELECT ${columns} FROM ${rows} WHERE ${test(atMs)}`),
        probes: (atMs) => [test(atMs)],
        sourceOf: (column) => column,
      };
    },
  };
}

/** Without a declared type, the column has the expression's, and is nullable. */
export function withColumn(name: string, declared: DataType | undefined, expression: string): Step {
  return {
    name: 'withColumn',
    async bind(input, { workspace }) {
      const isNull = declared !== undefined && /^\s*null\s*$/i.test(expression);
      const natural = isNull ? { ...declared, nullable: true } : await describeExpression(expression, input, workspace);
      const column = computed({ name, type: declared ?? natural }, expression, input, natural);
      return projection('withColumn', withProjected(input, column));
    },
  };
}

export function drop(names: readonly string[]): Step {
  return columnStep('drop', (input) => {
    const dropped = names.map((name) => input.require(name, 'the list'));
    return input.fields.filter((field) => !dropped.includes(field)).map(kept);
  });
}

export function rename(renames: Readonly<Record<string, string>>): Step {
  return columnStep('withColumnRenamed', (input) => {
    const names = new Map(
      Object.entries(renames).map(([from, to]) => [input.require(from, `renaming to "${to}"`), to]),
    );
    return input.fields.map((field) => ({ ...kept(field), name: names.get(field) ?? field.name }));
  });
}

/** Keeps the schema's columns, in its order and with its types. */
export function conform(target: AnySchema): Step {
  return columnStep('as', (input) =>
    target.fields.map((field) => {
      const { name, type } = input.require(field.name, 'the schema');
      return {
        ...converted(field, () => identifier(name), type),
        source: sqlType(type) === sqlType(field.type) ? name : undefined,
      };
    }),
  );
}

export function columnStep(name: string, columns: (input: AnySchema) => readonly Projected[]): Step {
  return { name, bind: async (input) => projection(name, columns(input)) };
}
