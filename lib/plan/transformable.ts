import type { Step } from '../contracts/step.ts';
import type { ColumnType } from '../core/column-type.ts';
import type { AnySchema, Schema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import * as callbacks from '../operators/callbacks.ts';
import { explode } from '../operators/explode.ts';
import { join, type TableRef } from '../operators/join.ts';
import { type FromJsonOptions, fromJson, toJson } from '../operators/json-columns.ts';
import * as projections from '../operators/projections.ts';
import { select } from '../operators/select.ts';
import { sql } from '../operators/sql-step.ts';
import type { Batch } from './batch.ts';
import type { Stream } from './stream.ts';

interface Kinds<Row> {
  stream: Stream<Row>;
  batch: Batch<Row>;
}

export type Simplify<T> = { [Key in keyof T]: T[Key] } & {};
export type ColumnOf<Row> = keyof Row & string;
export type WithColumn<Row, Name extends string, T> = string extends keyof Row
  ? Row
  : Simplify<Omit<Row, Name> & Record<Name, T>>;

/**
 * The steps that keep nothing between batches, on a stream and on the batch inside `foreachBatch`. Each returns a new
 * value and leaves this one as it is. Expressions are DuckDB's SQL, in which the current time is the batch's.
 */
export abstract class Transformable<Row, Kind extends keyof Kinds<Row>> {
  protected abstract with<Out>(step: Step): Kinds<Out>[Kind];

  /** Keeps the rows for which a condition is true: `where('amount > 0')`. */
  where(condition: string): Kinds<Row>[Kind] {
    return this.with<Row>(projections.where(condition));
  }

  /** Keeps these columns, in this order. */
  select<Name extends ColumnOf<Row>>(...columns: readonly Name[]): Kinds<Simplify<Pick<Row, Name>>>[Kind] {
    return this.with<Simplify<Pick<Row, Name>>>(select(columns));
  }

  /** Computes new columns: `selectExpr('id', 'delay * 60 AS seconds')`. Follow it with `as` to give them types. */
  selectExpr(...expressions: readonly string[]): Kinds<AnyRow>[Kind] {
    return this.with<AnyRow>(select(expressions));
  }

  /** Keeps the schema's columns and gives them its types. A value that would change makes a bad record. */
  as<Out>(schema: Schema<Out>): Kinds<Out>[Kind] {
    return this.with<Out>(projections.conform(schema));
  }

  /** Adds a column, or replaces the one of that name: `withColumn('day', t.date(), 'CAST(placedAt AS DATE)')`. */
  withColumn<Name extends string, T>(
    name: Name,
    type: ColumnType<T>,
    expression: string,
  ): Kinds<WithColumn<Row, Name, T>>[Kind];
  withColumn<Name extends string>(name: Name, expression: string): Kinds<WithColumn<Row, Name, unknown>>[Kind];
  withColumn(name: string, ...rest: [ColumnType<unknown>, string] | [string]): unknown {
    const [type, expression] = rest.length === 2 ? [rest[0].dataType, rest[1]] : [undefined, rest[0]];
    return this.with(projections.withColumn(name, type, expression));
  }

  withColumnRenamed<From extends ColumnOf<Row>, To extends string>(
    from: From,
    to: To,
  ): Kinds<WithColumn<Omit<Row, From>, To, Row[From]>>[Kind] {
    return this.with<WithColumn<Omit<Row, From>, To, Row[From]>>(projections.rename({ [from]: to }));
  }

  drop<Name extends ColumnOf<Row>>(...columns: readonly Name[]): Kinds<Simplify<Omit<Row, Name>>>[Kind] {
    return this.with<Simplify<Omit<Row, Name>>>(projections.drop(columns));
  }

  /**
   * Gives a row for each element of an array, in the same column, or for each entry of a map, in the columns `key` and
   * `value`. A row with none is left out.
   */
  explode<Name extends ColumnOf<Row>>(column: Name): Kinds<Exploded<Row, Name, never>>[Kind] {
    return this.with<Exploded<Row, Name, never>>(explode(column, false));
  }

  /** As `explode`, but a row with no elements is kept, with null. */
  explodeOuter<Name extends ColumnOf<Row>>(column: Name): Kinds<Exploded<Row, Name, null>>[Kind] {
    return this.with<Exploded<Row, Name, null>>(explode(column, true));
  }

  /** Replaces a column of JSON text with the schema's columns. Text that does not fit makes a bad record. */
  fromJson<Name extends ColumnOf<Row>, Parsed>(
    column: Name,
    schema: Schema<Parsed>,
    options?: FromJsonOptions,
  ): Kinds<Simplify<Omit<Row, Name> & Parsed>>[Kind] {
    return this.with<Simplify<Omit<Row, Name> & Parsed>>(fromJson(column, schema, options));
  }

  /** Adds a column that holds the given columns, or all, as JSON text. */
  toJson<Name extends string>(
    name: Name,
    columns?: readonly ColumnOf<Row>[],
  ): Kinds<WithColumn<Row, Name, string>>[Kind] {
    return this.with<WithColumn<Row, Name, string>>(toJson(name, columns));
  }

  /**
   * Runs a SELECT over the table `batch`. Follow it with `as` to give the result types. A query that looks across rows,
   * such as an aggregate, sees one micro-batch only, and is refused unless `perBatch` says that this is meant.
   */
  sql(query: string, options: { readonly perBatch?: boolean } = {}): Kinds<AnyRow>[Kind] {
    return this.with<AnyRow>(sql(query, options.perBatch === true));
  }

  /** Adds the columns of a static table's matching rows: `join(mysqlTable({ ... }), { on: 'customer', how: 'left' })`. */
  join<Other, const On extends JoinKeys<Row>, How extends 'inner' | 'left' = 'inner'>(
    table: TableRef<Other>,
    options: { readonly on: On; readonly how?: How; readonly refreshInterval?: string },
  ): Kinds<Joined<Row, Other, On, How>>[Kind] {
    return this.with<Joined<Row, Other, On, How>>(join(table, options));
  }

  /**
   * Replaces each row. To change the columns, pass their schema first. A throw makes a bad record, unless it is a
   * `RetryableError`. The callback may run again for a row, when a batch is retried.
   */
  map(callback: (row: Row) => Row): Kinds<Row>[Kind];
  map<Out>(schema: Schema<Out>, callback: (row: Row) => NoInfer<Out>): Kinds<Out>[Kind];
  map(...args: WithSchema<(row: Row) => unknown>): unknown {
    return this.with(callbacks.map(...split(args)));
  }

  /** Replaces each row with any number of rows. Otherwise as `map`. */
  flatMap(callback: (row: Row) => Iterable<Row>): Kinds<Row>[Kind];
  flatMap<Out>(schema: Schema<Out>, callback: (row: Row) => Iterable<NoInfer<Out>>): Kinds<Out>[Kind];
  flatMap(...args: WithSchema<(row: Row) => Iterable<unknown>>): unknown {
    return this.with(callbacks.flatMap(...split(args)));
  }

  /** Keeps the rows that a callback accepts. Given a SQL condition, it is `where`, which is faster. */
  filter(predicate: string | ((row: Row) => boolean)): Kinds<Row>[Kind] {
    return typeof predicate === 'string' ? this.where(predicate) : this.with<Row>(callbacks.filter(predicate));
  }

  /** Replaces all of a batch's rows at once, and may be async: the place for a bulk lookup. A throw fails the batch. */
  mapBatch(callback: (rows: Row[]) => Rows<Row>): Kinds<Row>[Kind];
  mapBatch<Out>(schema: Schema<Out>, callback: (rows: Row[]) => Rows<NoInfer<Out>>): Kinds<Out>[Kind];
  mapBatch(...args: WithSchema<(rows: Row[]) => Rows<unknown>>): unknown {
    return this.with(callbacks.mapBatch(...split(args)));
  }
}

type Exploded<Row, Name extends ColumnOf<Row>, Missing> =
  NonNullable<Row[Name]> extends ReadonlyMap<infer Key, infer Value>
    ? Simplify<Omit<Row, Name> & { key: Key | Missing; value: Value | Missing }>
    : WithColumn<Row, Name, NonNullable<Row[Name]> extends readonly (infer Element)[] ? Element | Missing : unknown>;

type JoinKeys<Row> = ColumnOf<Row> | readonly ColumnOf<Row>[] | Readonly<Record<string, string>>;
type TableKeys<On> = On extends string ? On : On extends readonly (infer Name)[] ? Name : On[keyof On];
type Joined<Row, Other, On, How> = Simplify<
  Row & { [Name in keyof Other as Exclude<Name, TableKeys<On>>]: Other[Name] | (How extends 'left' ? null : never) }
>;

type Rows<Row> = Iterable<Row> | Promise<Iterable<Row>>;
type WithSchema<Callback> = [Callback] | [AnySchema, Callback];

function split<Callback>(args: WithSchema<Callback>): [AnySchema | undefined, Callback] {
  return args.length === 2 ? args : [undefined, args[0]];
}
