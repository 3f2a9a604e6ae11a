import type { Key } from '../columns.ts';
import { type EventTime, invalidPlan, type Operator, type OperatorContext, type Upstream } from '../operator.ts';
import type { StateLayout, StateView } from '../state/view.ts';
import type { Aggregates } from './aggregates.ts';
import type { GroupColumns } from './results.ts';

/** How an aggregation divides rows into groups, and when a group is finished. */
export interface Grouping extends Pick<Operator, 'clock' | 'isLate' | 'requiredTime' | 'eventTime'> {
  /** Names the window in the signature. */
  readonly text: string;
  readonly columns: GroupColumns;
  /** Without the aggregates' columns. */
  readonly layout: StateLayout;
  /** The order of the output. */
  readonly order: string;
  /** Set where a key gives many results that no column tells apart. Rows are then grouped in the order read. */
  readonly isSequential?: boolean;
  /**
   * A query for the groups that the batch touches or that are due, merged with what is stored of them. It has the
   * columns of `OperatorResult.changes`, and `_mr_touched` and `_mr_closed`.
   */
  merge(rows: string, aggregates: Aggregates, state: StateView, context: OperatorContext): string;
  /** The state's changes, given the table that `merge` filled. Default: that table. */
  changes?(merged: string): string;
}

/** The window's bounds, given in microseconds, and then the key. */
export function windowColumns(start: string, end: string, key: Key): GroupColumns {
  const type = { kind: 'timestamp', nullable: false } as const;
  return {
    fields: [{ name: 'window_start', type }, { name: 'window_end', type }, ...key.fields],
    items: [`make_timestamptz(${start}) AS window_start`, `make_timestamptz(${end}) AS window_end`, ...key.toOutput],
  };
}

/** The event time by which groups on one of `columns` close, if they do. Append mode cannot do without. */
export function closingTime(columns: readonly string[], input: Upstream): EventTime | undefined {
  const { eventTime, outputMode, isOneOff } = input;
  if (isOneOff || outputMode === 'complete') return undefined;
  if (eventTime && columns.includes(eventTime.column)) return eventTime;
  if (outputMode === 'update') return undefined;
  const wayOut = eventTime
    ? `Group by "${eventTime.column}", which has the watermark, or by a window on it`
    : 'Call withWatermark on a time column, after any step that overwrites it, and group by a window on that column';
  throw invalidPlan(
    `in append mode a group is given out when it is final, and these never are. ${wayOut}. ` +
      'Or use update or complete mode.',
  );
}

/** The event time of an aggregation's output. */
export function atWindowEnd(eventTime: EventTime | undefined): EventTime | undefined {
  return eventTime && { ...eventTime, column: 'window_end', isWindowEnd: true };
}
