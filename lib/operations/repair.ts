import type { Environment } from '../contracts/environment.ts';
import { MillraceError, messageOf } from '../core/errors.ts';
import { mapConcurrently } from '../core/settle.ts';
import { BatchFiles, lanePrefix } from '../engine/batch-files.ts';
import type { Checkpoint } from '../engine/checkpoint.ts';
import { archiveHistory } from '../engine/history.ts';
import { isLeased, type LaneRecord, laneFormat, type Repair } from '../engine/records.ts';
import { CONCURRENT_REQUESTS, type Lane } from './lanes.ts';
import { durationText, shortened } from './wording.ts';

/** Older ones keep their folders. */
const LISTED_REPAIRS = 16;
const MAX_SUMMARY_LENGTH = 1000;

const PAUSE_FIRST = 'Run "millrace pause", wait until "millrace status" shows its lease as free, and run this again.';

/** A change to one lane. It gives up the lane's pending batch, if there is one. */
export interface LaneRepair extends Pick<Repair, 'action' | 'summary'> {
  readonly lane: Lane;
  readonly changes: Partial<Pick<LaneRecord, 'offset' | 'keep' | 'state' | 'stateSignature'>>;
}

export function checkFree({ name, record }: Lane, nowMs: number): void {
  if (!isLeased(record, nowMs)) return;
  const left = durationText((record.lease?.untilMs ?? nowMs) - nowMs);
  const message = `An invocation holds lane ${name}, for up to ${left}. ${PAUSE_FIRST}`;
  throw new MillraceError('LANE_BUSY', message, { retryable: true });
}

/** The sinks that may hold a pending batch, as words. */
export function possibleHolders({ pending, recent }: LaneRecord): string {
  const lately = recent.at(-1)?.sinks.map(({ name }) => name) ?? [];
  const names = new Set([...(pending?.sinks ?? []), ...(pending?.callbackSinks ?? []), ...lately]);
  return names.size > 0 ? [...names].sort().join(', ') : 'any that foreachBatch writes';
}

/** Lanes are written one at a time, so all are checked first. */
export async function applyRepairs(
  checkpoint: Checkpoint,
  repairs: readonly LaneRepair[],
  environment: Environment,
): Promise<void> {
  const current = await checkpoint.readLaneItems();
  const moved = repairs.find(({ lane }) => current.get(lane.name)?.version !== lane.version);
  if (moved) throw changedSinceShown(moved.lane, []);
  const done: string[] = [];
  for (const repair of repairs) {
    const isApplied = await applyRepair(checkpoint, repair, environment).catch((error: unknown) => {
      if (done.length > 0) environment.warn(`Done before the failure: ${done.join(', ')}. Use --lane for the others.`);
      throw error;
    });
    if (!isApplied) throw changedSinceShown(repair.lane, done);
    done.push(repair.lane.name);
  }
}

async function applyRepair(checkpoint: Checkpoint, repair: LaneRepair, environment: Environment): Promise<boolean> {
  const { action, changes, lane } = repair;
  const { record } = lane;
  const { batchId, queryId } = record;
  const folder = `${lanePrefix(checkpoint.queryName, queryId, lane.name)}repairs/${batchId}-${environment.uniqueId()}/`;
  const kept = await keepEvidence(checkpoint, lane, folder, environment);
  const summary = shortened(repair.summary, MAX_SUMMARY_LENGTH);
  const entry = { action, atMs: environment.clock.nowMs(), batchId, summary, folder };
  const repaired: LaneRecord = {
    ...record,
    // A sink may have the batch under its id, and would take other rows with that id for a replay.
    ...(record.pending && { batchId: batchId + 1, owesBatch: true }),
    ...changes,
    pending: undefined,
    // Without its token, a writer that wakes can change nothing in the record.
    lease: undefined,
    failure: undefined,
    repairs: [...(record.repairs ?? []), entry].slice(-LISTED_REPAIRS),
  };
  const isWritten = (await checkpoint.writeLane(lane.name, repaired, lane.version)) !== undefined;
  await (isWritten ? archiveHistory(checkpoint, lane.name, repaired) : checkpoint.objects.delete(kept)).catch(
    (error: unknown) => environment.warn(`Tidying the state location failed: ${messageOf(error)}`),
  );
  return isWritten;
}

/** Copies the lane's record and its pending batch's files to where no clean-up looks. */
async function keepEvidence(
  checkpoint: Checkpoint,
  { name, record }: Lane,
  folder: string,
  environment: Environment,
): Promise<string[]> {
  const { objects } = checkpoint;
  const files = record.pending ? await new BatchFiles(checkpoint, name, record, environment).listOwn() : [];
  const copies = await mapConcurrently(files, CONCURRENT_REQUESTS, async (file) => {
    const key = folder + file.slice(file.lastIndexOf('/') + 1);
    await objects.copy(file, key);
    return key;
  });
  await objects.put(`${folder}lane.json`, Buffer.from(laneFormat.encode(record)));
  return [...copies, `${folder}lane.json`];
}

function changedSinceShown({ name }: Lane, done: readonly string[]): MillraceError {
  const extent = done.length > 0 ? `Only ${done.join(', ')} changed: use --lane for the others` : 'Nothing was changed';
  const message = `Lane ${name} has moved on since it was shown. ${extent}. ${PAUSE_FIRST}`;
  return new MillraceError('LANE_BUSY', message, { retryable: true });
}
