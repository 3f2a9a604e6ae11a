import { describeLayout } from '../engine/layout.ts';
import type { BatchRecord } from '../engine/progress.ts';
import type { Repair } from '../engine/records.ts';
import type { LaneStatus, QueryStatus } from './status.ts';
import { countText, durationText, timeText } from './wording.ts';

/** The first row is the header. Cells are raw text, which whoever shows them makes safe. */
export type Table = readonly (readonly string[])[];

export type LaneBatch = BatchRecord & { readonly lane: string };

export function headline({ query, layout, paused, migratingTo }: QueryStatus): string {
  const migration = migratingTo ? ` It is being migrated to ${describeLayout(migratingTo)}.` : '';
  return `Pipeline ${query}: ${describeLayout(layout)}.${paused ? ' It is paused.' : ''}${migration}`;
}

export function lanesTable({ lanes, readAtMs }: QueryStatus): Table {
  const rows = lanes.map(({ lane, condition, paused, lastBatch, leaseEndsAtMs, pending }) => [
    lane,
    paused && condition !== 'paused' ? `${condition}, paused` : condition,
    String(lastBatch?.batchId ?? '-'),
    lastBatch ? ago(lastBatch.batchTimeMs, readAtMs) : '-',
    countText(lastBatch?.inputRows),
    countText(lastBatch?.lag),
    leaseEndsAtMs === undefined ? 'free' : `${durationText(leaseEndsAtMs - readAtMs)} left`,
    pending ? `${pending.batchId}, attempt ${pending.attempts}` : '-',
  ]);
  return [['lane', 'condition', 'last batch', 'planned', 'rows in', 'lag', 'lease', 'pending batch'], ...rows];
}

/** Why each stuck lane is. */
export function problems({ lanes, readAtMs }: QueryStatus): string[] {
  return lanes.filter(({ condition }) => condition === 'stuck').map((lane) => problemOf(lane, readAtMs));
}

function problemOf({ lane, pending, lastError }: LaneStatus, nowMs: number): string {
  const where = pending
    ? `is stuck on batch ${pending.batchId}, planned ${ago(pending.batchTimeMs, nowMs)}`
    : 'cannot start a batch';
  const why = lastError
    ? `${lastError.code} at ${timeText(lastError.atMs)}: ${lastError.message}`
    : 'An attempt ended without a word: it was killed, or ran out of memory.';
  return `Lane ${lane} ${where}. ${why}`;
}

/** Each lane's last `count` repairs, oldest first. */
export function repairNotes({ lanes }: QueryStatus, count = Number.POSITIVE_INFINITY): string[] {
  const note = (lane: string, { atMs, summary, folder }: Repair): string =>
    `${timeText(atMs)}, lane ${lane}: ${summary} The record is in the state location, under ${folder}`;
  return lanes.flatMap(({ lane, repairs }) => repairs.slice(-count).map((repair) => note(lane, repair))).sort();
}

/** The batches of all lanes, oldest first. */
export function allBatches({ lanes }: QueryStatus): LaneBatch[] {
  const batches = lanes.flatMap(({ lane, batches = [] }) => batches.map((batch) => ({ ...batch, lane })));
  return batches.sort((a, b) => a.batchTimeMs - b.batchTimeMs);
}

export function sinkNames(batches: readonly BatchRecord[]): string[] {
  return [...new Set(batches.flatMap(({ sinks }) => sinks.map(({ name }) => name)))].sort();
}

export function batchesTable(batches: readonly LaneBatch[]): Table {
  const sinks = sinkNames(batches);
  const hasState = batches.some(({ state }) => state);
  const rows = batches.map(({ state, ...batch }) => [
    timeText(batch.batchTimeMs),
    batch.lane,
    String(batch.batchId),
    ...[batch.attempts, batch.inputRows, batch.outputRows, batch.deadLetters, batch.lag].map(countText),
    ...(hasState ? [state?.rows, state?.lateRows].map(countText) : []),
    durationText(batch.durationMs),
    ...sinks.map((name) => {
      const written = batch.sinks.find((sink) => sink.name === name);
      return written ? durationText(written.durationMs) : '-';
    }),
  ]);
  const counts = ['attempts', 'rows in', 'rows out', 'dead', 'lag', ...(hasState ? ['state rows', 'late'] : [])];
  return [['planned', 'lane', 'batch', ...counts, 'took', ...sinks.map((name) => `sink ${name}`)], ...rows];
}

function ago(atMs: number, nowMs: number): string {
  return `${durationText(Math.max(0, nowMs - atMs))} ago`;
}
