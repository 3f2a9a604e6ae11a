import type { PlanContext, SourceContext } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';
import { checkLayout, describeLayout } from './layout.ts';
import { askSource, declaredTargets, type Pipeline } from './pipeline.ts';
import type { BatchPlan, LaneRecord, QueryRecord } from './records.ts';
import { possibleRename } from './sink-changes.ts';

export async function newQueryRecord(
  { source, layout, transform }: Pipeline,
  context: SourceContext,
): Promise<QueryRecord> {
  const offset = (await askSource(source, () => source.initialOffset?.(context))) ?? null;
  return { queryId: context.uniqueId(), layout, stateSignature: transform.stateful?.signature, offset };
}

/** Refuses a deploy that would misread what the lane has stored. */
export function checkDeploy(record: LaneRecord, pipeline: Pipeline): void {
  checkLayout(record.layout, pipeline.layout);
  const signature = pipeline.transform.stateful?.signature;
  if (record.stateSignature !== signature) {
    throw new MillraceError(
      'STATE_MISMATCH',
      `The checkpoint was made for ${record.stateSignature ?? 'no state'}, and the pipeline now has ` +
        `${signature ?? 'no state'}. Undo the change, drop the state with "millrace reset --drop-state", or give the query a new name.`,
    );
  }
}

export function checkNotMigrating({ migration }: QueryRecord): void {
  if (!migration) return;
  throw new MillraceError(
    'LAYOUT_CHANGED',
    `The checkpoint is being migrated to ${describeLayout(migration.layout)}. If that has stopped, run ` +
      '"millrace migrate" again: with the new pipeline to finish it, or with the old one to call it off.',
    { retryable: true },
  );
}

/** The next attempt at the pending batch, or else the first at a new one. Undefined when there is nothing to do. */
export async function planBatch(
  record: LaneRecord,
  pipeline: Pipeline,
  context: PlanContext,
  skipsInput = false,
): Promise<BatchPlan | undefined> {
  const sinks = declaredTargets(pipeline).map((target) => target.sink.name);
  if (record.pending) return replan(record.pending, sinks, pipeline.plan.foreachBatch !== undefined);
  const { source, transform } = pipeline;
  const next = skipsInput ? undefined : await askSource(source, () => source.latestOffset(record.offset, context));
  const batchTimeMs = context.clock.nowMs();
  if (!next && !record.owesBatch && !transform.stateful?.isDue(record.state?.value, batchTimeMs)) return undefined;
  const range = next && { end: next.end, detail: next.detail, keep: next.keep ?? [] };
  // Through JSON now, so that the first attempt sees the very offsets that a replay will.
  const stored: typeof range = range && JSON.parse(JSON.stringify(range));
  return { range: stored, more: next?.more ?? false, lag: next?.lag, batchTimeMs, sinks, attempts: 1 };
}

/** An added sink gets the pending batch, and a removed one may or may not have it. Both at once could be a rename. */
function replan(pending: BatchPlan, sinks: string[], hasCallback: boolean): BatchPlan {
  const known = [...pending.sinks, ...(pending.callbackSinks ?? [])];
  const removed = (hasCallback ? pending.sinks : known).filter((name) => !sinks.includes(name));
  const added = sinks.filter((name) => !known.includes(name));
  if (removed.length > 0 && added.length > 0) throw possibleRename(removed, added);
  return { ...pending, sinks: [...pending.sinks, ...added], attempts: pending.attempts + 1 };
}
