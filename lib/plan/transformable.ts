import type { Step } from '../contracts/step.ts';
import type { ColumnType } from '../core/column-type.ts';
import type { AnySchema, Schema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import * as callbacks from '../operators/callbacks.ts';
import * as projections from '../operators/projections.ts';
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
    return this.with<Simplify<Pick<Row, Name>>>(projections.select(columns));
  }

  /** Computes new columns: `selectExpr('id', 'delay * 60 AS seconds')`. Follow it with `as` to give them types. */
  selectExpr(...expressions: readonly string[]): Kinds<AnyRow>[Kind] {
    return this.with<AnyRow>(projections.select(expressions));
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

type Rows<Row> = Iterable<Row> | Promise<Iterable<Row>>;
type WithSchema<Callback> = [Callback] | [AnySchema, Callback];

function split<Callback>(args: WithSchema<Callback>): [AnySchema | undefined, Callback] {
  return args.length === 2 ? args : [undefined, args[0]];
}
