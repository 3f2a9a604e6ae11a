import type { PlanContext } from '../contracts/source.ts';
import type { Clock } from '../core/clock.ts';
import { type ErrorCode, MillraceError } from '../core/errors.ts';
import type { Checkpoint, Versioned } from './checkpoint.ts';
import type { Pipeline } from './pipeline.ts';
import { checkDeploy } from './planning.ts';
import { type Failure, failureOf, isLeased, type LaneRecord } from './records.ts';

// A source that is down, or a sink that cannot be opened, fails a turn before it has written anything. The lane would
// look idle to "millrace status", so the reason is stored: when it appears, when it changes and when it ends.

/** A newer release's record must stay untouched, and a stray event says nothing about the lane. */
const NOT_NOTED: readonly ErrorCode[] = ['NEWER_FORMAT', 'INVALID_EVENT'];

type Turn = Pick<PlanContext, 'lane' | 'clock' | 'pushed'> & { readonly skipsInput?: boolean };

/** Does nothing when the lane has been taken since it was read, as by the turn that failed. */
export async function noteFailure(
  checkpoint: Checkpoint,
  read: Versioned<LaneRecord>,
  turn: Turn,
  error: unknown,
): Promise<void> {
  if (!(error instanceof MillraceError) || NOT_NOTED.includes(error.code)) return;
  const failure = failureOf(error, turn.clock.nowMs());
  if (failure.message !== read.record.failure?.message) await store(checkpoint, read, turn, failure);
}

/**
 * Notes on each lane that it does not fit this deploy. Under another layout the deploy never names those lanes, so they
 * are listed. One that is leased or being migrated is left alone: a write would take it from whoever has it.
 */
export async function noteRefusal(checkpoint: Checkpoint, pipeline: Pipeline, clock: Clock): Promise<void> {
  for (const [lane, read] of await checkpoint.readLanes().catch(() => [])) {
    if (read.record.migration || isLeased(read.record, clock.nowMs())) continue;
    try {
      checkDeploy(read.record, pipeline);
    } catch (error) {
      await noteFailure(checkpoint, read, { lane, clock, pushed: [] }, error);
    }
  }
}

/** For a turn that found nothing to do. One that had no input to look at proves nothing. */
export async function clearFailure(checkpoint: Checkpoint, read: Versioned<LaneRecord>, turn: Turn): Promise<void> {
  const { failure, layout } = read.record;
  const hasLooked = !turn.skipsInput && (layout.delivery === 'pull' || turn.pushed.length > 0);
  if (failure && hasLooked) await store(checkpoint, read, turn, undefined);
}

async function store(
  checkpoint: Checkpoint,
  { record, version }: Versioned<LaneRecord>,
  { lane }: Turn,
  failure: Failure | undefined,
): Promise<void> {
  await checkpoint.writeLane(lane, { ...record, failure }, version).catch(() => undefined);
}
