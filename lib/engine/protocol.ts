import type { PlanContext, SourceContext } from '../contracts/source.ts';
import { located, MillraceError } from '../core/errors.ts';
import { settleAll } from '../core/settle.ts';
import { afterCommit } from './after-commit.ts';
import type { Attempt } from './attempt.ts';
import { BatchFiles } from './batch-files.ts';
import { BatchWrites } from './batch-writes.ts';
import type { Checkpoint, Versioned } from './checkpoint.ts';
import { RECENT_BATCHES } from './history.ts';
import { clearFailure, noteFailure } from './lane-failure.ts';
import { shardOf } from './layout.ts';
import { Lease } from './lease.ts';
import { computeOutcome, type Outcome } from './outcome.ts';
import { declaredTargets } from './pipeline.ts';
import { checkDeploy, checkNotMigrating, newQueryRecord, planBatch } from './planning.ts';
import type { BatchProgress, BatchRecord } from './progress.ts';
import { isLeased, type LaneRecord } from './records.ts';
import type { Session } from './session.ts';
import { CallbackSinks } from './sink-changes.ts';
import { sinkContext } from './targets.ts';

export interface TurnContext extends SourceContext, Pick<PlanContext, 'lane' | 'pushed' | 'until'> {
  readonly skipsInput?: boolean;
  /** The turn is a migration's own, so it runs on a lane that is closed to all others. */
  readonly drains?: boolean;
}

export type Turn =
  | { readonly status: 'idle' | 'busy' | 'paused' }
  | {
      readonly status: 'committed';
      readonly progress: BatchProgress;
      readonly more: boolean;
      /** The source had nothing new, and the batch only moved state on. */
      readonly isCaughtUp: boolean;
      readonly lane: Versioned<LaneRecord>;
    };

/**
 * Runs at most one batch on a lane, with one read of the checkpoint and two writes. `known`, the lane as the last turn
 * left it, saves the read: if it is out of date, taking the lane fails.
 */
export async function takeTurn(session: Session, turn: TurnContext, known?: Versioned<LaneRecord>): Promise<Turn> {
  const { pipeline, checkpoint } = session;
  const { lane, deadline } = turn;
  const read = known ?? (await deadline.race(checkpoint.loadLane(lane, () => newQueryRecord(pipeline, turn))));
  if (!turn.drains) checkNotMigrating(read.record);
  checkDeploy(read.record, pipeline);
  if (read.record.paused && !turn.drains) return { status: 'paused' };
  if (isLeased(read.record, turn.clock.nowMs())) return { status: 'busy' };
  try {
    await deadline.race(openDeclaredSinks(session, turn));
    const result = await runBatch(session, read, turn);
    if (result.status === 'idle') await clearFailure(checkpoint, read, turn);
    return result;
  } catch (error) {
    if (await wasOvertaken(error, read, checkpoint, lane)) return { status: 'busy' };
    await noteFailure(checkpoint, read, turn, error);
    throw error;
  }
}

/** The commit protocol. */
async function runBatch(session: Session, read: Versioned<LaneRecord>, turn: TurnContext): Promise<Turn> {
  const { pipeline, checkpoint } = session;
  const { lane, deadline, clock, queryName } = turn;
  const { record } = read;
  const context = {
    ...turn,
    shard: shardOf(record.layout, lane),
    files: new BatchFiles(checkpoint, lane, record, turn),
  };
  const startedAtMs = clock.nowMs();

  // 1. Choose the batch: the one that is planned and not committed, or else the next range.
  const plan = await deadline.race(planBatch(record, pipeline, context, turn.skipsInput));
  if (!plan) return { status: 'idle' };
  const callbackSinks = new CallbackSinks(pipeline, record, plan, context);
  const attempt: Attempt = { pipeline, record, plan, context, callbackSinks };
  const lease = new Lease(checkpoint, lane, read, turn, deadline);
  try {
    // 2. Take the lane and record the plan, before any sink is touched.
    if (!(await lease.take(plan))) return { status: 'busy' };
    // 3. Read once and transform.
    const outcome = await deadline.race(computeOutcome(attempt));
    const computeMs = clock.nowMs() - startedAtMs;
    // 4. Write the sinks, and wait until every write has settled.
    const written = await deadline.race(new BatchWrites(attempt, outcome, lease, session).run());
    // 5. Commit the offset and the state, if the token is still ours.
    const batch = { ...summarize(attempt, outcome), ...written, computeMs, durationMs: clock.nowMs() - startedAtMs };
    const committed = await lease.end((current) => commit(current, outcome, batch));

    await deadline.race(afterCommit(attempt, committed.record, checkpoint)).catch(() => undefined);
    return {
      status: 'committed',
      more: plan.more,
      isCaughtUp: plan.attempts === 1 && !plan.range,
      lane: committed,
      progress: { query: queryName, queryId: record.queryId, lane, ...batch },
    };
  } catch (error) {
    const failure = located(`batch ${record.batchId}`, error, 'INTERNAL');
    await lease.abandon(failure, callbackSinks.begun());
    throw failure;
  }
}

function commit(record: LaneRecord, { state }: Outcome, batch: BatchRecord): LaneRecord {
  const range = record.pending?.range;
  return {
    ...record,
    ...(range && { offset: range.end, keep: range.keep }),
    batchId: record.batchId + 1,
    state: state && { value: state.value, keep: state.keep },
    pending: undefined,
    owesBatch: undefined,
    recent: [...record.recent, batch].slice(-RECENT_BATCHES),
  };
}

function summarize(
  { record, plan }: Attempt,
  outcome: Outcome,
): Omit<BatchRecord, 'sinks' | 'deadLetters' | `${'compute' | 'duration'}Ms`> {
  return {
    batchId: record.batchId,
    batchTimeMs: plan.batchTimeMs,
    attempts: plan.attempts,
    inputRows: outcome.inputRows,
    outputRows: outcome.output.rowCount,
    lag: plan.lag,
    state: outcome.state?.metrics,
  };
}

async function openDeclaredSinks({ pipeline, openSinks }: Session, turn: TurnContext): Promise<void> {
  await settleAll(
    declaredTargets(pipeline).map((target) =>
      openSinks.use(target.sink, sinkContext(target, turn.queryName, turn, turn.deadline), async () => undefined),
    ),
  );
}

/** A slow attempt finds its token gone, or its files cleaned up, because a faster one committed. That is no fault. */
async function wasOvertaken(
  error: unknown,
  read: Versioned<LaneRecord>,
  checkpoint: Checkpoint,
  lane: string,
): Promise<boolean> {
  if (!(error instanceof MillraceError)) return false;
  if (error.code !== 'DAMAGED_CHECKPOINT') return error.code === 'LEASE_LOST';
  // If this read fails, its error is the one to report: the other would advise a reset that may not be needed.
  const current = await checkpoint.readLane(lane);
  return current !== undefined && current.record.batchId !== read.record.batchId;
}
