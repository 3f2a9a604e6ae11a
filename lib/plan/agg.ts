import { identifier } from '../batch/sql.ts';
import type { ColumnType } from '../core/column-type.ts';
import type { AggregateExpression } from '../operators/stateful/aggregate/results.ts';

export type Gives = 'count' | 'sum' | 'avg' | 'value' | 'list' | 'double' | 'rows' | 'declared';

/** An aggregate for `groupBy().agg()`. Get one from `agg`. */
export interface Aggregate<Kind extends Gives = Gives, Column extends string = string, Declared = unknown>
  extends AggregateExpression {
  /** Carries the types for the compiler. It has no value. */
  readonly types?: { readonly kind: Kind; readonly column: Column; readonly declared: Declared };
}

/** The compiler sees INT and DOUBLE alike as `number`, and the sum of an INT is a BIGINT. */
type Sum<T> = T extends number ? number | bigint : T;
type Average<T> = T extends number | bigint ? number : T;

/** The type of an aggregate's value. `Empty` is `null` where a group can have no rows. */
export type AggregateValue<Row, Given, Empty> =
  Given extends Aggregate<infer Kind, infer Column, infer Declared>
    ? {
        count: bigint;
        sum: Sum<Row[Column & keyof Row]> | Empty;
        avg: Average<Row[Column & keyof Row]> | Empty;
        value: Row[Column & keyof Row] | Empty;
        list: NonNullable<Row[Column & keyof Row]>[];
        double: number | null;
        rows: Row[];
        declared: Declared;
      }[Kind]
    : unknown;

const over =
  <Kind extends Gives>(name: string) =>
  <Column extends string>(column: Column): Aggregate<Kind, NoInfer<Column>> => ({
    sql: `${name}(${identifier(column)})`,
  });

const outermost =
  (name: string) =>
  <Column extends string>(
    column: Column,
    options: { readonly ignoreNulls?: boolean } = {},
  ): Aggregate<'value', NoInfer<Column>> => ({
    sql: `${name}(${identifier(column)}, ${options.ignoreNulls === true})`,
  });

/** The aggregate functions, with Spark's result types. All but `first` and `last` skip nulls. */
export const agg = {
  /** The number of rows or, given a column, of its values that are not null. */
  count: <Column extends string = never>(column?: Column): Aggregate<'count', NoInfer<Column>> => ({
    sql: `count(${column === undefined ? '*' : identifier(column)})`,
  }),
  /** BIGINT for whole numbers, DECIMAL with ten more digits, else DOUBLE. An overflow fails the batch. */
  sum: over<'sum'>('sum'),
  /** DECIMAL with four more places for a DECIMAL, else DOUBLE. */
  avg: over<'avg'>('avg'),
  min: over<'value'>('min'),
  max: over<'value'>('max'),
  /** The value in the first row read. In a session, in the earliest row. */
  first: outermost('first'),
  /** The value in the last row read. In a session, in the latest row. */
  last: outermost('last'),
  /** The values in the order read. In a session, in the order of their times. */
  collectList: over<'list'>('collect_list'),
  /** The distinct values, ascending. */
  collectSet: over<'list'>('collect_set'),
  /** The sample standard deviation: null for fewer than two values. */
  stddev: over<'double'>('stddev'),
  /** The sample variance: null for fewer than two values. */
  variance: over<'double'>('variance'),
  /** The group's whole rows as one list, ordered as by `collectList`. */
  rows: (): Aggregate<'rows', never> => ({ sql: 'collect_list(*)' }),
  /** SQL with a declared type: `agg.expr(t.bigint(), 'sum(delay * 60)')`. A value that would change fails the batch. */
  expr: <T>(type: ColumnType<T>, sql: string): Aggregate<'declared', never, NoInfer<T>> => ({
    sql,
    type: type.dataType,
  }),
};
