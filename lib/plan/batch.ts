import { collectRows } from '../batch/frame.ts';
import { type ShowOptions, showTable } from '../batch/show.ts';
import type { Deferred } from '../contracts/provider.ts';
import type { Sink, SinkBatch, WriteContext } from '../contracts/sink.ts';
import type { Step } from '../contracts/step.ts';
import { Schema } from '../core/schema.ts';
import { settleAll } from '../core/settle.ts';
import type { AnyRow } from '../core/types.ts';
import type { LiveBatch } from '../engine/query-plan.ts';
import { Transformable } from './transformable.ts';

/** A sink that takes such rows, or any rows. */
export type SinkFor<Row> = (Sink<unknown> & TakesRows<Row>) | Deferred<Sink>;

/** `Sink.addBatch` is a method, whose parameters the compiler checks loosely. Against a property it is strict. */
interface TakesRows<Row> {
  readonly addBatch: (batchId: number, batch: SinkBatch<Row & AnyRow>, context: WriteContext) => unknown;
}

/** A micro-batch's rows, inside `foreachBatch`. They were read once, however often they are used. */
export class Batch<Row = AnyRow> extends Transformable<Row, 'batch'> {
  readonly #live: LiveBatch;

  constructor(live: LiveBatch) {
    super();
    this.#live = live;
  }

  protected with<Out>(step: Step): Batch<Out> {
    return new Batch(this.#live.derive(step));
  }

  /**
   * Writes the rows to the sinks concurrently, and settles when all have. A failed write fails the batch even if you
   * catch it. A batch can be written to each sink once.
   */
  writeTo(...sinks: readonly SinkFor<Row>[]): Promise<void> {
    const written = settleAll(sinks.map((sink) => this.#live.writeTo(sink))).then(() => undefined);
    // The engine reports the failure, so a caller that forgets to await must not crash the process.
    written.catch(() => undefined);
    return written;
  }

  async count(): Promise<number> {
    return (await this.#live.frame()).rowCount;
  }

  /** Brings every row into JavaScript. */
  async collect(): Promise<Row[]> {
    const { schema, relation } = await this.#live.frame();
    return collectRows(new Schema<Row>(schema.fields), relation, this.#live.workspace);
  }

  /** Prints the first rows to standard output, as Spark's `show` does. */
  async show(options?: ShowOptions): Promise<void> {
    process.stdout.write(`${await showTable(await this.#live.frame(), this.#live.workspace, options)}\n`);
  }
}
