import type { Deferred } from '../contracts/provider.ts';
import type { Source } from '../contracts/source.ts';
import type { AnyRow } from '../core/types.ts';
import type { SourceRef } from '../engine/query-plan.ts';
import type { PlanStep } from '../operators/transform.ts';
import { OneOffWriter, type WriteOptions } from './one-off-writer.ts';
import { StreamWriter, type WriteStreamOptions } from './stream-writer.ts';
import { Transformable } from './transformable.ts';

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

  /** Names the query and its checkpoint. Follow it with `to` or `foreachBatch`. */
  writeStream(options: WriteStreamOptions): StreamWriter<Row> {
    return new StreamWriter(this.#source, this.#steps, options);
  }

  /** Writes all that the source holds now, once, with no checkpoint: `await stream.write({ mode: 'overwrite' }).to(sink)`. */
  write(options: WriteOptions = {}): OneOffWriter<Row> {
    return new OneOffWriter(this.#source, this.#steps, options);
  }
}
