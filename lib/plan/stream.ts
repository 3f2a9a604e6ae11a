import type { Deferred } from '../contracts/provider.ts';
import type { Source } from '../contracts/source.ts';
import type { AnyRow } from '../core/types.ts';
import type { SourceRef } from '../engine/query-plan.ts';
import * as stateful from '../operators/stateful/steps.ts';
import type { WatermarkOptions } from '../operators/stateful/watermark.ts';
import type { PlanStep } from '../operators/transform.ts';
import { GroupedStream, type GroupItem } from './grouped-stream.ts';
import { OneOffWriter, type WriteOptions } from './one-off-writer.ts';
import { StreamWriter, type WriteStreamOptions } from './stream-writer.ts';
import { type ColumnOf, Transformable } from './transformable.ts';

/** Starts a pipeline. Nothing is read, and nothing connects, until its query runs. */
export function readStream<Row>(source: Source<Row> | Deferred<Source<Row>>): Stream<Row> {
  return new Stream(source, []);
}

/** A source and the steps after it. */
export class Stream<Row = AnyRow> extends Transformable<Row, 'stream'> {
  readonly #source: SourceRef;
  readonly #steps: readonly PlanStep[];

  constructor(source: SourceRef, steps: readonly PlanStep[]) {
    super();
    this.#source = source;
    this.#steps = Object.freeze(steps);
  }

  protected with<Out>(step: PlanStep): Stream<Out> {
    return new Stream(this.#source, [...this.#steps, step]);
  }

  /**
   * Declares how late rows can be: `withWatermark('placedAt', '10 minutes')`. The watermark trails the latest time in
   * the column by `delay`. Later steps close the windows and forget the keys that it has passed.
   */
  withWatermark(column: ColumnOf<Row>, delay: string, options?: WatermarkOptions): Stream<Row> {
    return this.with(stateful.withWatermark(column, delay, options));
  }

  /** Groups by columns and at most one window: `groupBy('shop', window('placedAt', '1 hour'))`. With neither, all is one group. */
  groupBy<Items extends readonly GroupItem<Row>[]>(...items: Items): GroupedStream<Row, Items[number]> {
    return new GroupedStream(items, (step) => this.with(step));
  }

  /**
   * Keeps the first row for each value of these columns, or of all columns. Values are remembered for good, unless the
   * watermark's column is among them.
   */
  dropDuplicates(...columns: readonly ColumnOf<Row>[]): Stream<Row> {
    return this.with(stateful.dropDuplicates(columns));
  }

  /** As `dropDuplicates`, but a value is forgotten once the watermark is its delay past the first row's time. */
  dropDuplicatesWithinWatermark(...columns: readonly ColumnOf<Row>[]): Stream<Row> {
    return this.with(stateful.dropDuplicatesWithinWatermark(columns));
  }

  /** Names the query and its checkpoint. Follow it with `to` or `foreachBatch`. */
  writeStream(options: WriteStreamOptions): StreamWriter<Row> {
    return new StreamWriter(this.#source, this.#steps, options);
  }

  /**
   * Writes all that the source holds now, once, with no checkpoint: `await stream.write({ mode: 'overwrite' }).to(sink)`.
   * An aggregation gives all of its groups, closed or not.
   */
  write(options: WriteOptions = {}): OneOffWriter<Row> {
    return new OneOffWriter(this.#source, this.#steps, options);
  }
}
