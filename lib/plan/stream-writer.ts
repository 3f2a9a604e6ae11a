import * as z from 'zod';
import { MillraceError } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { declareOptions, type OptionsIn } from '../core/options.ts';
import type { DeadLetter } from '../engine/dead-letters.ts';
import { type QueryPlan, querySettings, type SinkRef, type SourceRef } from '../engine/query-plan.ts';
import type { PlanStep } from '../operators/transform.ts';
import { Batch, type SinkFor } from './batch.ts';
import { Query } from './query.ts';

export interface WriteStreamOptions extends OptionsIn<typeof querySettings> {
  /** Takes the records that cannot be decoded, transformed or written. Without it, such a record fails its batch. */
  readonly deadLetters?: SinkFor<DeadLetter>;
  /** Takes the rows that arrive behind the watermark. Without it, they are counted and dropped. */
  readonly lateRows?: SinkRef;
}

export const sinkOption = z.custom<SinkRef>(isSink, 'Give a sink, such as fileSink({ ... })').optional();

const writeStreamOptions = declareOptions(
  'writeStream',
  { ...querySettings.shape, deadLetters: sinkOption, lateRows: sinkOption },
  {
    aliases: { queryName: 'name' },
    refused: { trigger: 'Pass it to start(). On Lambda, the schedule is the trigger.' },
  },
);

/** A pipeline that lacks only its sinks. */
export class StreamWriter<Row> {
  readonly #plan: QueryPlan;

  constructor(source: SourceRef, steps: readonly PlanStep[], options: WriteStreamOptions) {
    this.#plan = { ...writeStreamOptions.parse(options), source, steps, outputs: [] };
  }

  /** Writes every batch to these sinks, concurrently. They are checked before any data is read. */
  to(...sinks: readonly SinkFor<Row>[]): Query {
    return new Query({ ...this.#plan, outputs: outputsFor(sinks) });
  }

  /**
   * Hands every batch to a callback. It runs again, with the same batchId, when a batch is retried: what it writes with
   * `writeTo` lands once, and any other effect must be idempotent on the batchId.
   */
  foreachBatch(callback: (batch: Batch<Row>, batchId: number) => unknown): Query {
    const foreachBatch: QueryPlan['foreachBatch'] = async (live, batchId) => {
      await callback(new Batch(live), batchId);
    };
    return new Query({ ...this.#plan, foreachBatch });
  }
}

export function outputsFor(sinks: readonly SinkRef[]): QueryPlan['outputs'] {
  if (sinks.length > 0 && sinks.every(isSink)) return sinks.map((sink) => ({ sink, steps: [] }));
  throw new MillraceError('INVALID_PLAN', 'to() takes one or more sinks, such as fileSink({ ... }).');
}

function isSink(value: unknown): boolean {
  return (
    isRecord(value) &&
    ((typeof value.addBatch === 'function' && isRecord(value.capabilities)) || typeof value.load === 'function')
  );
}
