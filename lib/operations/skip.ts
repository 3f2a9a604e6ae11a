import type { Environment } from '../contracts/environment.ts';
import { MillraceError } from '../core/errors.ts';
import { BatchFiles, lanePrefix } from '../engine/batch-files.ts';
import type { Checkpoint } from '../engine/checkpoint.ts';
import type { BatchPlan } from '../engine/records.ts';
import { type Lane, loadLanes, requireQuery } from './lanes.ts';
import type { Operation } from './operation.ts';
import { applyRepairs, checkFree, possibleHolders } from './repair.ts';
import { counted, jsonText, moveText, timeText } from './wording.ts';

export interface SkipRequest {
  readonly lane?: string;
  /** Refuses any other batch, for a script that has looked at the status first. */
  readonly batchId?: number;
}

/** Gives up a lane's pending batch, and goes on after its input. It needs neither the source nor a sink. */
export async function planSkip(
  checkpoint: Checkpoint,
  request: SkipRequest,
  environment: Environment,
): Promise<Operation> {
  const query = await requireQuery(checkpoint);
  const { lane, plan } = chooseBatch(await loadLanes(checkpoint, query.record, request.lane), request);
  checkFree(lane, environment.clock.nowMs());
  const { record } = lane;
  const { range, lastError } = plan;
  const input = range ? (moveText(record.offset, range.end) ?? jsonText(range.detail ?? range.end)) : 'none';
  const summary = `Skipped batch ${record.batchId}${lastError ? ` after ${lastError.code}` : ''}. Its input: ${input}.`;
  const changes = range ? { offset: range.end, keep: range.keep } : {};
  return {
    lines: [
      `Skip batch ${record.batchId} of lane ${lane.name} in pipeline ${checkpoint.queryName}.`,
      `It was planned at ${timeText(plan.batchTimeMs)}, and has had ${counted(plan.attempts, 'attempt')}.`,
      `Its input: ${input}.`,
      ...(lastError ? [`Last error: ${lastError.code}: ${lastError.message}`] : []),
      `Lost: its rows and its dead letters, in each sink that does not have them yet (${possibleHolders(record)}).`,
      'A sink that has the batch keeps it. A file sink that had accepted it shows its files with the next batch.',
      record.stateSignature === undefined
        ? 'Duplicated: nothing.'
        : 'Duplicated: the state stays as it was before this batch, so results that a sink got from it may come again.',
      await describeKept(checkpoint, lane, plan, environment),
    ],
    async apply() {
      await applyRepairs(checkpoint, [{ action: 'skip', lane, summary, changes }], environment);
      return `Skipped batch ${record.batchId} of lane ${lane.name}.${record.paused ? ' The lane is still paused.' : ''}`;
    },
  };
}

function chooseBatch(lanes: readonly Lane[], { batchId }: SkipRequest): { lane: Lane; plan: BatchPlan } {
  const [first, ...others] = lanes.flatMap((lane) => (lane.record.pending ? { lane, plan: lane.record.pending } : []));
  const refusal = (message: string): MillraceError => new MillraceError('INVALID_OPTION', message);
  if (!first) throw refusal('No batch is pending, so there is none to skip. To pass over input, use "millrace reset".');
  if (others.length > 0) {
    const names = [first, ...others].map(({ lane }) => lane.name).join(', ');
    throw refusal(`The lanes ${names} each have a batch pending. Choose one with --lane.`);
  }
  const { name, record } = first.lane;
  if (batchId === undefined || batchId === record.batchId) return first;
  throw refusal(`The pending batch of lane ${name} is ${record.batchId}, not ${batchId}. Nothing was changed.`);
}

/** With a wrong state location, nothing would be copied, and a later clean-up would remove the staged input. */
async function describeKept(
  checkpoint: Checkpoint,
  { name, record }: Lane,
  { range }: BatchPlan,
  environment: Environment,
): Promise<string> {
  const { location } = checkpoint.objects;
  const stored = await new BatchFiles(checkpoint, name, record, environment).listOwn();
  const prefix = lanePrefix(checkpoint.queryName, record.queryId, name);
  const named = JSON.stringify(range?.detail ?? null).split('"');
  const missing = named.find((text) => text.startsWith(prefix) && !stored.includes(text));
  if (missing) return `NOT kept: ${location}/${missing} is missing. Check that this is the pipeline's state location.`;
  return `Kept in ${location}: a record of the batch, and the ${counted(stored.length, 'file')} that it staged.`;
}
