import * as z from 'zod';
import type { StepContext } from '../../contracts/step.ts';
import type { StoredFrame } from '../../contracts/workspace.ts';
import { declareOptions, durationOption, type OptionsIn, type OptionsOut } from '../../core/options.ts';
import { microsLiteral, microsOf } from './columns.ts';

const DEFAULT_IDLE_TIMEOUT_MS = 5 * 60_000;

export const watermarkOptions = declareOptions('withWatermark', {
  perPartition: z
    .boolean()
    .optional()
    .describe('Follows the slowest partition, not the fastest. Default: true under the Kafka trigger, else false.'),
  idleTimeout: durationOption
    .optional()
    .describe('How long a silent partition, or one not heard from yet, holds the watermark back. Default: 5 minutes.'),
  expectedPartitions: z
    .int()
    .positive()
    .optional()
    .describe('How many partitions there are. A new query then stops waiting for others once it has seen as many.'),
  maxFutureSkew: durationOption
    .optional()
    .describe("A row further than this ahead of the batch's time is kept, but does not move the watermark."),
  idleFlush: durationOption
    .optional()
    .describe('After this long with no rows, event time is taken to go on with the clock, so that windows close.'),
});

export type WatermarkOptions = OptionsIn<typeof watermarkOptions>;

export interface Watermark extends OptionsOut<typeof watermarkOptions> {
  readonly name: 'withWatermark';
  readonly column: string;
  readonly delayMs: number;
}

export const progressShape = z.object({
  /** The watermark that the last batch ran under. */
  appliedMs: z.number(),
  /** The watermark that the last batch's rows led to. */
  nextMs: z.number(),
  /** The latest event time so far, and the time of the last batch that had rows. */
  seen: z.object({ eventMs: z.number(), atMs: z.number() }).optional(),
  /** The same for each partition that is not idle. */
  partitions: z.array(z.object({ id: z.string(), eventMs: z.number(), atMs: z.number() })),
  /** When the first rows came, for as long as other partitions may still be on their way. */
  waitingSinceMs: z.number().optional(),
});

/** How far event time has come on a lane. */
export type Progress = z.output<typeof progressShape>;

export const NO_PROGRESS: Progress = { appliedMs: 0, nextMs: 0, partitions: [] };

/** The watermark for a batch with no rows. Time alone can move it: partitions go idle, and an idle flush sets in. */
export function quietWatermarkMs(watermark: Watermark, progress: Progress, nowMs: number): number {
  const { seen } = progress;
  const isFlushing = seen && watermark.idleFlush !== undefined && nowMs - seen.atMs >= watermark.idleFlush;
  const flushedMs = isFlushing ? seen.eventMs + (nowMs - seen.atMs) - watermark.delayMs : 0;
  return Math.max(flushedMs, reachedMs(watermark, progress, nowMs));
}

/** Takes in a batch's event times. As in Spark, they move the watermark of the next batch, not of their own. */
export async function advance(
  watermark: Watermark,
  progress: Progress,
  input: StoredFrame,
  context: StepContext & { readonly nowMs: number },
): Promise<Progress> {
  const { nowMs } = context;
  const appliedMs = input.rowCount > 0 ? progress.nextMs : quietWatermarkMs(watermark, progress, nowMs);
  const partitions = new Map(activePartitions(watermark, progress, nowMs).map((known) => [known.id, known]));
  let { seen, waitingSinceMs } = progress;
  for (const { id, eventMs } of await latestEvents(watermark, input, context)) {
    const later = (known: Progress['seen']): number => Math.max(eventMs, known?.eventMs ?? eventMs);
    if (!seen && watermark.perPartition) waitingSinceMs = nowMs;
    if (watermark.perPartition) partitions.set(id, { id, eventMs: later(partitions.get(id)), atMs: nowMs });
    seen = { eventMs: later(seen), atMs: nowMs };
  }
  const next = { appliedMs, nextMs: appliedMs, seen, partitions: [...partitions.values()], waitingSinceMs };
  return {
    ...next,
    nextMs: reachedMs(watermark, next, nowMs),
    waitingSinceMs: isWaiting(watermark, next, nowMs) ? waitingSinceMs : undefined,
  };
}

function reachedMs(watermark: Watermark, progress: Progress, nowMs: number): number {
  if (!progress.seen || isWaiting(watermark, progress, nowMs)) return progress.nextMs;
  const slowestMs = activePartitions(watermark, progress, nowMs).reduce(
    (leastMs, partition) => Math.min(leastMs, partition.eventMs),
    progress.seen.eventMs,
  );
  return Math.max(progress.nextMs, slowestMs - watermark.delayMs);
}

/** A trigger's event does not say which partitions exist, and the first to arrive must not make the others late. */
function isWaiting(watermark: Watermark, { waitingSinceMs, partitions }: Progress, nowMs: number): boolean {
  const { perPartition, expectedPartitions = Number.POSITIVE_INFINITY } = watermark;
  if (!perPartition || waitingSinceMs === undefined || partitions.length >= expectedPartitions) return false;
  return !isIdle(watermark, waitingSinceMs, nowMs);
}

function activePartitions(watermark: Watermark, progress: Progress, nowMs: number): Progress['partitions'] {
  return progress.partitions.filter(({ atMs }) => watermark.perPartition && !isIdle(watermark, atMs, nowMs));
}

function isIdle({ idleTimeout = DEFAULT_IDLE_TIMEOUT_MS }: Watermark, sinceMs: number, nowMs: number): boolean {
  return nowMs - sinceMs >= idleTimeout;
}

async function latestEvents(
  { column, perPartition, maxFutureSkew }: Watermark,
  input: StoredFrame,
  { workspace, batchTimeMs, queryName, warn }: StepContext,
): Promise<{ id: string; eventMs: number }[]> {
  if (input.rowCount === 0) return [];
  const time = microsOf(column);
  const isAhead = maxFutureSkew === undefined ? 'false' : `${time} > ${microsLiteral(batchTimeMs + maxFutureSkew)}`;
  // Two topics have partitions of one number, and the place tells them apart.
  const id = perPartition ? "coalesce(_mr_partition || ' ' || coalesce(_mr_place, ''), '')" : "''";
  const rows = await workspace.query(
    `SELECT ${id} AS id, max(CASE WHEN NOT (${isAhead}) THEN ${time} END) // 1000 AS latest, ` +
      `count(CASE WHEN ${isAhead} THEN 1 END) AS ahead FROM ${input.relation}${perPartition ? ' GROUP BY 1 ORDER BY 1' : ''}`,
  );
  const ahead = rows.reduce((sum, row) => sum + Number(row.ahead), 0);
  if (ahead > 0) {
    warn(`Pipeline ${queryName}: in ${ahead} row(s), "${column}" is beyond maxFutureSkew. Check the producer's clock.`);
  }
  return rows.filter((row) => row.latest !== null).map((row) => ({ id: String(row.id), eventMs: Number(row.latest) }));
}
