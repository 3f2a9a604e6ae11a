import { messageOf } from '../core/errors.ts';
import type { Attempt } from './attempt.ts';
import type { Checkpoint } from './checkpoint.ts';
import { archiveHistory } from './history.ts';
import { type LaneRecord, referencedFiles } from './records.ts';

/** How often the state location is listed for files that a crashed attempt left. */
const BATCHES_BETWEEN_SWEEPS = 32;

/** Housekeeping. The batch is committed whatever happens here, so a failure is only a warning. */
export async function afterCommit(attempt: Attempt, committed: LaneRecord, checkpoint: Checkpoint): Promise<void> {
  const { pipeline, record, plan, context } = attempt;
  const tolerate = (what: string, work: () => void | Promise<void>): Promise<void> =>
    (async () => work())().catch((error: unknown) => {
      context.warn(
        `Pipeline ${context.queryName}: batch ${record.batchId} is committed, but ${what} failed: ${messageOf(error)}`,
      );
    });
  attempt.callbackSinks.warnOfRename();
  const range = plan.range && { start: record.offset, end: plan.range.end, detail: plan.range.detail };
  if (range) await tolerate('telling the source', () => pipeline.source.commit?.(range, context));
  await Promise.all([
    tolerate('removing old files', () => removeUnreferenced(attempt, committed, checkpoint)),
    tolerate('saving history', () => archiveHistory(checkpoint, context.lane, committed)),
  ]);
}

/** Safe however late it runs: a file of this batch or an earlier one that this commit does not refer to, none will. */
async function removeUnreferenced(
  { record, plan, context }: Attempt,
  committed: LaneRecord,
  checkpoint: Checkpoint,
): Promise<void> {
  const isSweepDue = plan.attempts > 1 || committed.batchId % BATCHES_BETWEEN_SWEEPS === 0;
  const listed = isSweepDue ? await context.files.listUpToBatch() : [];
  const referenced = new Set(referencedFiles(committed));
  const candidates = new Set([...referencedFiles(record), ...context.files.written, ...listed]);
  const unreferenced = [...candidates].filter((name) => !referenced.has(name));
  if (unreferenced.length > 0) await checkpoint.objects.delete(unreferenced);
}
