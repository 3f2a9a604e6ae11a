import type { BatchRecord } from '../../engine/progress.ts';
import type { LaneBatch } from '../status-text.ts';

/** About one for every four pixels. */
const MAX_POINTS = 120;

export interface Point {
  readonly atMs: number;
  readonly value: number;
}

type Measure = (batch: BatchRecord) => number | undefined;

/** Each batch's own figure. Where there are too many to draw, the largest of each stretch, so that no spike is hidden. */
export function peaks(batches: readonly LaneBatch[], measure: Measure): Point[] {
  const points = batches.flatMap((batch) => {
    const value = measure(batch);
    return value === undefined ? [] : { atMs: batch.batchTimeMs, value };
  });
  return stretches(points).map((stretch) => stretch.reduce((peak, point) => (point.value > peak.value ? point : peak)));
}

/** A level that each lane keeps until its next batch, such as lag, summed over the lanes. */
export function levels(batches: readonly LaneBatch[], measure: Measure): Point[] {
  const byLane = new Map<string, number>();
  let sum = 0;
  const points = batches.flatMap((batch) => {
    const value = measure(batch);
    if (value === undefined) return [];
    sum += value - (byLane.get(batch.lane) ?? 0);
    byLane.set(batch.lane, value);
    return { atMs: batch.batchTimeMs, value: sum };
  });
  return stretches(points).flatMap((stretch) => stretch.slice(-1));
}

/** A count for each second, over all lanes. As in Spark, a batch's count is spread over the time since the one before. */
export function rates(batches: readonly LaneBatch[], count: (batch: BatchRecord) => number): Point[] {
  const lastAtMs = new Map<string, number>();
  const spans = batches.flatMap((batch) => {
    const [fromMs, toMs] = [lastAtMs.get(batch.lane), batch.batchTimeMs];
    lastAtMs.set(batch.lane, toMs);
    return fromMs === undefined
      ? []
      : { lane: batch.lane, fromMs: Math.min(fromMs, toMs - 1), toMs, count: count(batch) };
  });
  // The line ends with the first lane whose next batch is not due yet. Beyond that, the sum would seem to fall.
  const lastMs = spans.at(-1)?.toMs ?? 0;
  const endMs = spans.find(
    ({ lane, fromMs, toMs }) => toMs === lastAtMs.get(lane) && lastMs - toMs < toMs - fromMs,
  )?.toMs;
  const times = new Set(spans.map(({ toMs }) => toMs).filter((atMs) => atMs <= (endMs ?? lastMs)));
  const ends = stretches([...times]).flatMap((stretch) => stretch.slice(-1));
  const startMs = spans.reduce((earliest, { fromMs }) => Math.min(earliest, fromMs), Number.POSITIVE_INFINITY);
  return ends.map((atMs, at) => {
    const sinceMs = ends[at - 1] ?? startMs;
    const share = ({ fromMs, toMs }: (typeof spans)[number]): number =>
      Math.max(0, Math.min(toMs, atMs) - Math.max(fromMs, sinceMs)) / (toMs - fromMs);
    return { atMs, value: (spans.reduce((sum, span) => sum + span.count * share(span), 0) * 1000) / (atMs - sinceMs) };
  });
}

function stretches<T>(items: readonly T[]): T[][] {
  const size = Math.max(1, Math.ceil(items.length / MAX_POINTS));
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}
