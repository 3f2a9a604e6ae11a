import type { OutputMode } from '../../contracts/sink.ts';
import type { SourceContext } from '../../contracts/source.ts';
import type { StepContext } from '../../contracts/step.ts';
import type { Frame } from '../../contracts/workspace.ts';
import { MillraceError } from '../../core/errors.ts';
import type { AnySchema } from '../../core/schema.ts';
import type { StateLayout, StateView } from './state/view.ts';

/** A step that remembers rows between batches. */
export interface StatefulStep {
  readonly name: string;
  /** Checks the step against what comes before it, and reads no data. */
  bindState(input: Upstream, context: SourceContext): Promise<Operator>;
}

export interface Upstream {
  readonly schema: AnySchema;
  readonly eventTime: EventTime | undefined;
  readonly outputMode: OutputMode;
  /** The one batch is the whole input, so nothing is late and nothing waits. */
  readonly isOneOff: boolean;
}

/** The column that the watermark speaks of. */
export interface EventTime {
  readonly column: string;
  readonly delayMs: number;
  /** True after a windowed aggregation, whose rows belong to the last instant before this column's value. */
  readonly isWindowEnd: boolean;
}

export interface Operator {
  readonly name: string;
  readonly schema: AnySchema;
  /** The columns that identify an output row. */
  readonly keys?: readonly string[];
  /** The output's event time. */
  readonly eventTime?: EventTime;
  /** All that the meaning of the stored rows depends on. */
  readonly signature: string;
  readonly layout: StateLayout;
  /** What its rows' due times are compared with. Without a clock, none is ever due. */
  readonly clock?: 'watermark' | 'processingTime';
  /** Whether a watermark that moved calls for a batch, also with no data and nothing due. */
  readonly followsWatermark: boolean;
  /** A condition for the input rows that come too late to count. */
  readonly isLate?: (lateMs: number) => string;
  /** The time column in which a null leaves a row out. */
  readonly requiredTime?: string;
  /** `input` is without the rows that the two above leave out. Every row that is due must be changed or removed. */
  run(input: Frame, state: StateView, context: OperatorContext): Promise<OperatorResult>;
}

export interface OperatorContext extends StepContext {
  /** The batch's time, held back from ever going down. */
  readonly nowMs: number;
  /** What is at or before this closes in this batch. */
  readonly watermarkMs: number;
  /** The watermark of the batch before: what is at or before this has closed already. */
  readonly lateMs: number;
}

export interface OperatorResult {
  readonly output: Frame;
  /**
   * A row for each state row to write or remove: the layout's columns, `_mr_due` (milliseconds, or null), `_mr_was`
   * (it is in the committed state) and `_mr_gone` (it is not in the next).
   */
  readonly changes: string;
}

export function invalidPlan(message: string): MillraceError {
  return new MillraceError('INVALID_PLAN', message);
}
