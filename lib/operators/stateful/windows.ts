import { parseDuration } from '../../core/duration.ts';
import { MillraceError } from '../../core/errors.ts';

/** Each row is copied into every sliding window that holds it. */
const MAX_WINDOWS_PER_ROW = 10_000;

export interface TimeWindow<Column extends string = string> {
  readonly kind: 'time';
  readonly column: Column;
  readonly durationMs: number;
  readonly slideMs: number;
  readonly startTimeMs: number;
}

export interface SessionWindow<Column extends string = string> {
  readonly kind: 'session';
  readonly column: Column;
  readonly gapMs: number;
}

export interface ProcessingTimeWindow {
  readonly kind: 'processingTime';
  readonly durationMs: number;
}

export interface CountWindow {
  readonly kind: 'count';
  readonly size: number;
}

export type WindowSpec<Column extends string = string> =
  TimeWindow<Column> | SessionWindow<Column> | ProcessingTimeWindow | CountWindow;

/**
 * Windows on event time, for `groupBy`: `window('placedAt', '1 hour')`. They tumble, or overlap when `slide` is shorter
 * than `duration`. They are `[window_start, window_end)`, counted from 1970-01-01 UTC plus `startTime`.
 * After a windowed aggregation, the column `'window'` puts each of its windows into a larger one.
 */
export function window<Column extends string>(
  column: Column,
  duration: string,
  slide: string = duration,
  startTime = '0 seconds',
): TimeWindow<Column> {
  const durationMs = positiveMs(duration, 'duration');
  const slideMs = positiveMs(slide, 'slide');
  const startTimeMs = parseDuration(String(startTime));
  if (slideMs > durationMs) throw invalid(`slide (${slide}) is longer than its duration (${duration}). Shorten it.`);
  if (Math.abs(startTimeMs) >= slideMs) throw invalid(`startTime (${startTime}) must be shorter than ${slide}.`);
  if (durationMs / slideMs > MAX_WINDOWS_PER_ROW) {
    throw invalid(`slide (${slide}) puts each row in more than ${MAX_WINDOWS_PER_ROW} windows. Lengthen it.`);
  }
  return { kind: 'time', column, durationMs, slideMs, startTimeMs };
}

/** Sessions on event time, for `groupBy`. A key's session ends `gap` after its last row. */
export function sessionWindow<Column extends string>(column: Column, gap: string): SessionWindow<Column> {
  return { kind: 'session', column, gapMs: positiveMs(gap, 'gap') };
}

/** Tumbling windows on the time of the batch that reads a row, for `groupBy`. They need no watermark. */
export function processingTimeWindow(duration: string): ProcessingTimeWindow {
  return { kind: 'processingTime', durationMs: positiveMs(duration, 'duration') };
}

/** Windows of `size` rows of a key, in the order read, for `groupBy`. One is given out when it is full. */
export function countWindow(size: number): CountWindow {
  if (Number.isSafeInteger(size) && size > 0) return { kind: 'count', size };
  throw invalid(`size is a whole number from 1, not ${size}.`);
}

function positiveMs(text: string, what: string): number {
  const durationMs = parseDuration(String(text));
  if (durationMs > 0) return durationMs;
  throw invalid(`${what} must be longer than zero, not "${text}".`);
}

function invalid(problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `A window's ${problem}`);
}
