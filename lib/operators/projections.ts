import { userSql } from '../batch/expression.ts';
import { ORIGIN_COLUMNS } from '../batch/origin.ts';
import { columnList, identifier, sqlType } from '../batch/sql.ts';
import type { SqlStep, Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../core/types.ts';
import { convertSql } from './conversion.ts';
import { describeExpression, describeRowWise } from './describe.ts';

/** A column of a step's output, with the SQL that computes it from the input. */
export interface Projected extends Field {
  sql(batchTimeMs: number): string;
  /** The input column whose values it has. */
  readonly source?: string;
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

export function projection(name: string, columns: readonly Projected[]): SqlStep {
  const list = (atMs: number): string =>
    columns.map((column) => `${column.sql(atMs)} AS ${identifier(column.name)}`).join(', ');
  return {
    name,
    schema: new Schema(columns.map((column) => ({ name: column.name, type: column.type }))),
    isRowWise: true,
    select: (relation, atMs) => `SELECT ${list(atMs)}, ${ORIGIN_COLUMNS} FROM ${relation}`,
    probes: (atMs) => columns.map((column) => column.sql(atMs)),
    sourceOf: (output) => columns.find((column) => column.name === output)?.source,
  };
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
      return {
        name: 'where',
        schema: input,
        isRowWise: true,
        select: (relation, atMs) => `SELECT * FROM ${relation} WHERE (${userSql(condition, atMs)})`,
        probes: (atMs) => [`(${userSql(condition, atMs)})`],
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
      const field = { name, type: declared ?? natural };
      const sql = (atMs: number): string =>
        convertSql(`CAST((${userSql(expression, atMs)}) AS ${sqlType(natural)})`, natural, field);
      // Refuses types that do not convert now, rather than with the first batch.
      sql(0);
      return projection('withColumn', withProjected(input, { ...field, sql }));
    },
  };
}

/** Each item is a column's name, `*`, or an expression with an optional `AS name`. */
export function select(items: readonly string[]): Step {
  return {
    name: 'select',
    async bind(input, { workspace }) {
      const sources = new Map<string, string>();
      const parts: { readonly fields: readonly Field[]; sql(atMs: number): string }[] = [];
      for (const item of items) {
        const column = input.find(item);
        if (column) parts.push({ fields: [column], sql: () => identifier(column.name) });
        else if (item.trim() === '*') parts.push({ fields: input.fields, sql: () => columnList(input) });
        else parts.push({ fields: await describeRowWise(item, input, workspace), sql: (atMs) => userSql(item, atMs) });
        for (const { name } of parts.at(-1)?.fields ?? []) {
          const source = /^\s*\*\s*(exclude\b(?!.*\b(replace|rename)\b).*)?$/is.test(item)
            ? name
            : (column ?? plainColumn(item, input))?.name;
          if (source !== undefined) sources.set(name, source);
        }
      }
      const schema = new Schema(parts.flatMap((part) => part.fields));
      const list = (atMs: number): string => parts.map((part) => part.sql(atMs)).join(', ');
      // A star in an expression, as in `* EXCLUDE (a)`, takes in the origin's columns too: pick the results by name.
      const inner = (relation: string, atMs: number): string =>
        `(SELECT ${list(atMs)}, ${ORIGIN_COLUMNS} FROM ${relation})`;
      const hasStar = items.some((item) => /^\s*\*\s*\w|\bcolumns\s*\(/i.test(item));
      return {
        name: 'select',
        schema,
        sourceOf: (column) => sources.get(column),
        isRowWise: true,
        select: (relation, atMs) =>
          `SELECT ${castColumns(schema)}, ${ORIGIN_COLUMNS} FROM ${inner(relation, atMs)}${hasStar ? '' : ` AS _mr_(${columnList(schema)})`}`,
        probes: (atMs) => parts.map((part) => part.sql(atMs).replace(/\s+AS\s+(\w+|"[^"]*")\s*$/i, '')),
      };
    },
  };
}

/** The column that an item such as `a`, `"a b"` or `a AS b` gives unchanged. */
function plainColumn(item: string, input: AnySchema): Field | undefined {
  const [, bare, quoted] = /^\s*(?:(\w+)|"([^"]+)")(?:\s+AS\s+(?:\w+|"[^"]+"))?\s*$/i.exec(userSql(item, 0)) ?? [];
  return input.find(bare ?? quoted ?? '');
}

/** Gives columns of types that a row cannot hold, such as UUID or HUGEINT, the nearest type that it can. */
export function castColumns(schema: AnySchema): string {
  return schema.fields
    .map(({ name, type }) => `CAST(${identifier(name)} AS ${sqlType(type)}) AS ${identifier(name)}`)
    .join(', ');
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
      const sql = convertSql(identifier(name), type, field);
      return { ...field, sql: () => sql, source: sqlType(type) === sqlType(field.type) ? name : undefined };
    }),
  );
}

export function columnStep(name: string, columns: (input: AnySchema) => readonly Projected[]): Step {
  return { name, bind: async (input) => projection(name, columns(input)) };
}
