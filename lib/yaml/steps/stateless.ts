import * as z from 'zod';
import type { Step } from '../../contracts/step.ts';
import { parseTypeDdl } from '../../core/ddl.ts';
import { MillraceError } from '../../core/errors.ts';
import { declareOptions, parsedBy, schemaOption } from '../../core/options.ts';
import { explode } from '../../operators/explode.ts';
import { join, joinOptions } from '../../operators/join.ts';
import { fromJson, fromJsonOptions, toJson } from '../../operators/json-columns.ts';
import * as projections from '../../operators/projections.ts';
import { select as selectColumns } from '../../operators/select.ts';
import { sql } from '../../operators/sql-step.ts';
import { declareStep, expressionsOption, optionsOf, type StepKind } from './step-kind.ts';

const text = z.string().min(1);
const names = z.array(text).min(1);

const where = declareStep(
  declareOptions('where', { condition: text.describe('A SQL condition.') }),
  { description: 'Keeps the rows for which a condition is true.', shorthand: 'condition' },
  ({ condition }) => projections.where(condition),
);

const select = declareStep(
  declareOptions('select', { columns: expressionsOption.describe('Names, `*`, or `expression AS name`.') }),
  { description: 'Keeps or computes these columns, in this order.', shorthand: 'columns' },
  ({ columns }) => selectColumns(columns),
);

const exploding = (name: string, description: string, isOuter: boolean): StepKind<Step> =>
  declareStep(
    declareOptions(name, { column: text.describe('An ARRAY or MAP column.') }),
    { description, shorthand: 'column' },
    ({ column }) => explode(column, isOuter),
  );

/** By the names that the builder's methods have. */
export const STATELESS_STEPS: Readonly<Record<string, StepKind<Step>>> = {
  where,
  filter: { ...where, description: 'The same as `where`.' },
  select,
  selectExpr: { ...select, description: 'The same as `select`.' },
  withColumn: declareStep(
    declareOptions(
      'withColumn',
      {
        name: text.describe("The column's name."),
        expression: text.describe('Its value, in SQL.'),
        type: text.transform(parsedBy(parseTypeDdl)).optional().describe("Its type. Default: the expression's."),
      },
      { aliases: { expr: 'expression' } },
    ),
    { description: 'Adds a column, or replaces the one of that name.' },
    ({ name, type, expression }) => projections.withColumn(name, type, expression),
  ),
  withColumnRenamed: declareStep(
    declareOptions('withColumnRenamed', { from: text.describe('The old name.'), to: text.describe('The new name.') }),
    { description: 'Renames a column.' },
    ({ from, to }) => projections.rename({ [from]: to }),
  ),
  rename: declareStep(
    declareOptions('rename', { columns: z.record(text, text).describe('Each old name with its new one.') }),
    { description: 'Renames columns, as `{ old: new }`.', shorthand: 'columns', isAlwaysShort: true },
    ({ columns }) => projections.rename(columns),
  ),
  drop: declareStep(
    declareOptions('drop', { columns: names.describe('The columns to remove.') }),
    { description: 'Removes columns.', shorthand: 'columns' },
    ({ columns }) => projections.drop(columns),
  ),
  as: declareStep(
    declareOptions('as', { schema: schemaOption.describe('The columns to keep, as DDL.') }),
    { description: "Keeps a schema's columns, and gives them its types.", shorthand: 'schema' },
    ({ schema }) => projections.conform(schema),
  ),
  explode: exploding('explode', 'Gives a row for each element of an array, or entry of a map.', false),
  explodeOuter: exploding('explodeOuter', 'As `explode`, but keeps a row that has none, with null.', true),
  fromJson: declareStep(
    declareOptions('fromJson', {
      column: text.describe('The column that holds JSON text.'),
      schema: schemaOption.describe('The columns that take its place, as DDL.'),
      ...fromJsonOptions.shape,
    }),
    { description: "Replaces a column of JSON text with a schema's columns." },
    ({ column, schema }, given) => fromJson(column, schema, optionsOf(fromJsonOptions, given)),
  ),
  toJson: declareStep(
    declareOptions('toJson', {
      name: text.describe("The new column's name."),
      columns: names.optional().describe('The columns that it holds. Default: all.'),
    }),
    { description: 'Adds a column that holds other columns as JSON text.', shorthand: 'name' },
    ({ name, columns }) => toJson(name, columns),
  ),
  sql: declareStep(
    declareOptions('sql', {
      query: text.describe('A SELECT over the table `batch`.'),
      perBatch: z.boolean().default(false).describe('Allows a query that looks across rows. It sees one batch only.'),
    }),
    { description: 'Runs a SELECT over the table `batch`.', shorthand: 'query' },
    ({ query, perBatch }) => sql(query, perBatch),
  ),
  join: declareStep(
    joinOptions,
    { description: 'Adds the columns of the matching rows of `table`, a file or a MySQL table.', takesTable: true },
    ({ refreshInterval, ...settings }, _, table) => {
      if (table) return join(table, { ...settings, refreshInterval: `${refreshInterval} ms` });
      throw new MillraceError('INVALID_OPTION', 'join: it needs a "table", such as { format: csv, path: ./a.csv }.');
    },
  ),
};
