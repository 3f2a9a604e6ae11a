import { messageOf } from '../core/errors.ts';
import type { Json } from '../core/json.ts';
import { mapConcurrently } from '../core/settle.ts';
import type { Checkpoint } from '../engine/checkpoint.ts';
import { readHistory } from '../engine/history.ts';
import type { Layout } from '../engine/layout.ts';
import type { BatchRecord } from '../engine/progress.ts';
import { type Failure, isLeased, type LaneRecord, type Repair } from '../engine/records.ts';
import { requireQuery, viewLanes } from './lanes.ts';

export interface LaneStatus {
  readonly lane: string;
  readonly condition: 'new' | 'idle' | 'running' | 'paused' | 'migrating' | 'stuck';
  readonly paused: boolean;
  readonly offset: Json;
  readonly lastBatch: BatchRecord | undefined;
  readonly leaseEndsAtMs: number | undefined;
  readonly pending: { readonly batchId: number; readonly batchTimeMs: number; readonly attempts: number } | undefined;
  readonly lastError: Failure | undefined;
  readonly repairs: readonly Repair[];
  /** The committed batches that were asked for, oldest first. Only in a history. */
  readonly batches?: readonly BatchRecord[];
}

/** What `--json` prints, so its fields are kept for good. */
export interface QueryStatus {
  readonly query: string;
  readonly queryId: string;
  readonly readAtMs: number;
  readonly layout: Layout;
  readonly migratingTo: Layout | undefined;
  readonly paused: boolean;
  readonly stuck: boolean;
  readonly lanes: readonly LaneStatus[];
}

export interface StatusRequest {
  readonly nowMs: number;
  readonly lane?: string;
  /** How many of each lane's batches to add. */
  readonly history?: { readonly limit: number; warn(message: string): void };
}

/** Needs only the checkpoint. A history also reads the state location, and makes do without it. */
export async function readStatus(checkpoint: Checkpoint, request: StatusRequest): Promise<QueryStatus> {
  const { nowMs, history } = request;
  const { record: query } = await requireQuery(checkpoint);
  const lanes = await mapConcurrently(await viewLanes(checkpoint, query, request.lane), 2, async ({ name, record }) => {
    const status = laneStatus(name, record, nowMs);
    if (!history) return status;
    const needsPages = history.limit > record.recent.length && record.batchId > record.recent.length;
    const batches = await (needsPages ? readHistory(checkpoint, name, record) : Promise.resolve(record.recent)).catch(
      (error: unknown) => {
        history.warn(`Lane ${name}: only its last batches are shown. ${messageOf(error)}`);
        return record.recent;
      },
    );
    return { ...status, batches: batches.slice(-history.limit) };
  });
  return {
    query: checkpoint.queryName,
    queryId: query.queryId,
    readAtMs: nowMs,
    layout: query.layout,
    migratingTo: query.migration?.layout,
    paused: query.paused === true,
    stuck: lanes.some(({ condition }) => condition === 'stuck'),
    lanes,
  };
}

function laneStatus(lane: string, record: LaneRecord, nowMs: number): LaneStatus {
  const { pending, batchId } = record;
  return {
    lane,
    condition: conditionOf(record, nowMs),
    paused: record.paused === true,
    offset: record.offset,
    lastBatch: record.recent.at(-1),
    leaseEndsAtMs: isLeased(record, nowMs) ? record.lease?.untilMs : undefined,
    pending: pending && { batchId, batchTimeMs: pending.batchTimeMs, attempts: pending.attempts },
    lastError: record.failure ?? pending?.lastError,
    repairs: record.repairs ?? [],
  };
}

/** A retry that is under way still counts as stuck: a pushed batch that keeps failing is nearly always being retried. */
function conditionOf(record: LaneRecord, nowMs: number): LaneStatus['condition'] {
  const { pending, failure } = record;
  if (pending) return pending.attempts === 1 && isLeased(record, nowMs) ? 'running' : 'stuck';
  if (failure) return 'stuck';
  if (record.migration) return 'migrating';
  if (record.paused) return 'paused';
  return record.batchId === 0 ? 'new' : 'idle';
}
