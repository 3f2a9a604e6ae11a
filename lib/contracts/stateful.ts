import type { Json } from '../core/json.ts';
import type { AnySchema } from '../core/schema.ts';
import type { LaneFiles } from './source.ts';
import type { StepContext } from './step.ts';
import type { Frame, StoredFrame } from './workspace.ts';

/**
 * The part of a pipeline that remembers: its steps from the first stateful one to the last. It is a function from a
 * lane's committed state and a batch to the next state and an output. The engine stores that result, first writer wins,
 * and commits the state with the offsets, so a run may be thrown away, or overlap with a timed-out run of its lane.
 */
export interface StatefulSection {
  readonly schema: AnySchema;
  /** After an aggregation, the columns that identify a row, by their names at the end of the plan's steps. */
  readonly keys: readonly string[] | undefined;
  /** The columns of late rows, where there is a watermark. */
  readonly lateSchema: AnySchema | undefined;
  /** Short, readable text for all that the stored state depends on. A lane is refused when it changes. */
  readonly signature: string;

  /** Whether a batch with no rows would do something, such as close a window. */
  isDue(committed: Json | undefined, nowMs: number): boolean;
  run(input: StoredFrame, committed: Json | undefined, context: StateContext): Promise<StatefulResult>;
  close(): Promise<void>;
}

export interface StateContext extends StepContext {
  readonly lane: string;
  readonly batchId: number;
  readonly files: LaneFiles;
}

export interface StatefulResult {
  readonly output: Frame;
  readonly late?: Frame;
  readonly state: NextState;
}

export interface NextState {
  /** Goes in the checkpoint item, so it is small. */
  readonly value: Json;
  /** The lane files that `value` refers to. */
  readonly keep: readonly string[];
  readonly metrics: StateMetrics;
}

export interface StateMetrics {
  readonly rows: number;
  readonly sizeBytes: number;
  readonly lateRows: number;
  readonly watermarkMs?: number;
}
