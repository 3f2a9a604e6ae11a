import type { AnySchema } from '../core/schema.ts';
import type { Rejects } from './bad-record.ts';
import type { SourceContext } from './source.ts';
import type { Frame, StoredFrame } from './workspace.ts';

/** A transformation that keeps nothing between batches. */
export interface Step {
  /** Names the step in errors and dead letters, such as `where`. */
  readonly name: string;
  /** Checks the step against its input's columns, and reads no data. */
  bind(input: AnySchema, context: SourceContext): Promise<BoundStep>;
}

export type BoundStep = SqlStep | RunStep;

interface BoundStepBase {
  readonly name: string;
  readonly schema: AnySchema;
  /**
   * The input column that an output column is, unchanged. A group's key and the event time are followed with it.
   * Only on a step that can tell, and that gives at most one row for each.
   */
  sourceOf?(column: string): string | undefined;
}

/** A step that is a query. Neighbours of this kind run as one statement. */
export interface SqlStep extends BoundStepBase {
  /** Selects the schema's columns, then the origin's. */
  select(relation: string, batchTimeMs: number): string;
  /** False when a row's result depends on other rows, so that a failure cannot be blamed on one. */
  readonly isRowWise: boolean;
  /** Expressions over the input that fail where the step does. They find bad rows faster than bisection. */
  probes?(batchTimeMs: number): readonly string[];
  /** Where the step raises an error of its own, which a probe cannot: expressions for its text, null on a good row. */
  faults?(batchTimeMs: number): readonly string[];
}

export interface RunStep extends BoundStepBase {
  run(input: StoredFrame, context: StepContext): Promise<Frame>;
  /** Releases what the step caches. */
  close?(): Promise<void>;
}

export interface StepContext extends SourceContext, Rejects {
  /** When the batch was planned: the current time for all of its attempts. */
  readonly batchTimeMs: number;
}
