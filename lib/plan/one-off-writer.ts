import * as z from 'zod';
import { declareOptions } from '../core/options.ts';
import type { DeadLetter } from '../engine/dead-letters.ts';
import { type QueryPlan, querySettings, type SourceRef } from '../engine/query-plan.ts';
import type { PlanStep } from '../operators/transform.ts';
import { defaultRuntime } from '../runtime/default-runtime.ts';
import { type SaveMode, writeOnce } from '../runtime/one-off.ts';
import type { SinkFor } from './batch.ts';
import { outputsFor, sinkOption } from './stream-writer.ts';

export interface WriteOptions {
  /** What to do when the target is there already. Default: `errorIfExists`, as in Spark. */
  readonly mode?: SaveMode;
  readonly deadLetters?: SinkFor<DeadLetter>;
}

const writeOptions = declareOptions('write', {
  mode: z.enum(['append', 'overwrite', 'errorIfExists', 'ignore']).default('errorIfExists'),
  deadLetters: sinkOption,
});

export class OneOffWriter<Row> {
  readonly #plan: QueryPlan;
  readonly #mode: SaveMode;

  constructor(source: SourceRef, steps: readonly PlanStep[], options: WriteOptions) {
    const { mode, deadLetters } = writeOptions.parse(options);
    const settings = querySettings.parse({ name: 'write', checkpointLocation: 'memory' });
    this.#plan = { ...settings, source, steps, outputs: [], deadLetters };
    this.#mode = mode;
  }

  /** Runs the write. Each sink gets all rows or none. Running it again writes them again. */
  to(...sinks: readonly SinkFor<Row>[]): Promise<void> {
    return writeOnce({ ...this.#plan, outputs: outputsFor(sinks) }, this.#mode, defaultRuntime());
  }
}
