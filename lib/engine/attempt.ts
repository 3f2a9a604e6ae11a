import type { LaneContext } from '../contracts/source.ts';
import type { StepContext } from '../contracts/step.ts';
import type { BatchFiles } from './batch-files.ts';
import type { LetterBox } from './dead-letters.ts';
import type { Pipeline } from './pipeline.ts';
import type { BatchPlan, LaneRecord } from './records.ts';
import type { CallbackSinks } from './sink-changes.ts';

/** One try at one batch. */
export interface Attempt {
  readonly pipeline: Pipeline;
  /** The lane as its last commit left it. */
  readonly record: LaneRecord;
  readonly plan: BatchPlan;
  readonly context: AttemptContext;
  readonly callbackSinks: CallbackSinks;
}

export interface AttemptContext extends LaneContext {
  readonly files: BatchFiles;
}

export function stepContext({ context, plan }: Attempt, box: LetterBox): StepContext {
  return { ...context, batchTimeMs: plan.batchTimeMs, keepsRaw: box.keepsRaw, reject: box.reject };
}
