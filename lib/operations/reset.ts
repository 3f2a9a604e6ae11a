import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import type { SeekTarget, SourceContext } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';
import type { Json } from '../core/json.ts';
import { BatchFiles } from '../engine/batch-files.ts';
import { checkLayout, shardOf } from '../engine/layout.ts';
import { askSource } from '../engine/pipeline.ts';
import { checkDeploy, checkNotMigrating } from '../engine/planning.ts';
import { firstRecord, type LaneRecord, type QueryRecord } from '../engine/records.ts';
import type { Session } from '../engine/session.ts';
import { type Lane, loadLane, loadLanes, requireQuery, writeShownQuery } from './lanes.ts';
import type { Operation } from './operation.ts';
import { applyRepairs, checkFree, type LaneRepair, possibleHolders } from './repair.ts';
import { counted, moveText, timeText } from './wording.ts';

export interface ResetRequest {
  /** Absent when only the state is dropped. */
  readonly target?: SeekTarget;
  readonly dropsState?: boolean;
  readonly lane?: string;
}

interface Move {
  readonly lane: Lane;
  readonly target: SeekTarget | undefined;
}

const byTopicAndPartition = z.record(
  z.string().regex(/^[\w.-]+$/),
  z.record(z.string().regex(/^(0|[1-9]\d*)$/), z.int()),
);

/** Moves lanes to another position, drops their state, or both. The queryId stays, and batchIds go on counting. */
export async function planReset(session: Session, request: ResetRequest, context: SourceContext): Promise<Operation> {
  const { checkpoint, pipeline } = session;
  const { target, dropsState } = request;
  const query = await requireQuery(checkpoint);
  checkNotMigrating(query.record);
  checkLayout(query.record.layout, pipeline.layout);
  const stateSignature = pipeline.transform.stateful?.signature;
  const dropped = dropsState ? { state: undefined, stateSignature } : {};

  const repairs: LaneRepair[] = [];
  for (const { lane, target: own } of await chooseMoves(session, query.record, request, context)) {
    checkNotMigrating(lane.record);
    checkDeploy({ ...lane.record, ...dropped }, pipeline);
    const position = own && (await seek(session, lane, own, context));
    const staysPut = !position || isDeepStrictEqual(position.offset, lane.record.offset);
    // Offsets that name only other lanes' partitions must not cost this lane its pending batch.
    if (staysPut && !dropsState && target?.to === 'offsets' && request.lane === undefined) continue;
    checkFree(lane, context.clock.nowMs());
    const changes = { ...position, ...dropped };
    repairs.push({ action: 'reset', lane, changes, summary: summarize(lane.record, changes, request) });
  }
  const needsNewStart = dropsState && query.record.stateSignature !== stateSignature;
  if (repairs.length === 0 && !needsNewStart) return { lines: ['No lane would change.'] };
  const records = repairs.map(({ lane }) => lane.record);
  return {
    lines: [
      `Reset pipeline ${checkpoint.queryName}${target ? ` to ${describeTarget(target)}` : "'s state"}.`,
      ...repairs.map(({ lane, summary }) => `Lane ${lane.name}: ${summary}`),
      ...repairs.flatMap(({ lane }) => pendingRisk(lane)),
      ...(target ? positionRisks(target, query.record) : []),
      ...stateRisks(records, request, session),
    ],
    async apply() {
      await applyRepairs(checkpoint, repairs, context);
      if (needsNewStart) await writeShownQuery(checkpoint, query, { ...query.record, ...dropped });
      return `Reset ${counted(repairs.length, 'lane')}.${records.some(({ paused }) => paused) ? ' The pause still holds.' : ''}`;
    },
  };
}

/** A pushed partition's lane takes only its own offset, also when it has not started yet. */
async function chooseMoves(
  session: Session,
  query: QueryRecord,
  { target, lane: only }: ResetRequest,
  context: SourceContext,
): Promise<Move[]> {
  const { checkpoint } = session;
  if (query.layout.lanes !== 'partitions' || target?.to !== 'offsets') {
    const lanes = await loadLanes(checkpoint, query, only);
    // The source says why a trigger cannot be moved like this, and that holds with no lane too.
    if (target && lanes.length === 0)
      await seek(session, { name: 'main', record: firstRecord(query) }, target, context);
    return lanes.map((lane) => ({ lane, target }));
  }
  const given = byTopicAndPartition.safeParse(target.offsets).data;
  if (!given)
    throw new MillraceError('INVALID_OPTION', 'Write offsets by topic and partition: {"orders": {"0": 500}}.');
  const moves: Move[] = [];
  for (const [topic, partitions] of Object.entries(given)) {
    for (const [partition, offset] of Object.entries(partitions)) {
      const name = `${topic}-${partition}`;
      if (only !== undefined && only !== name) continue;
      const offsets = { [topic]: { [partition]: offset } };
      moves.push({ lane: await loadLane(checkpoint, name), target: { to: 'offsets', offsets } });
    }
  }
  return moves;
}

async function seek(
  { checkpoint, pipeline: { source } }: Session,
  { name, record }: Omit<Lane, 'version'>,
  target: SeekTarget,
  context: SourceContext,
): Promise<Pick<LaneRecord, 'offset' | 'keep'>> {
  const files = new BatchFiles(checkpoint, name, record, context);
  const laneContext = { ...context, lane: name, shard: shardOf(record.layout, name), files };
  const found = await askSource(source, () => source.seek?.(target, record.offset, laneContext));
  if (found === undefined) {
    throw new MillraceError(
      'INVALID_OPTION',
      `A ${source.format} source cannot be moved. Give up a stuck batch with "millrace skip", or give the query a new name to start afresh.`,
    );
  }
  const text = JSON.stringify(found);
  const offset: Json = JSON.parse(text);
  return { offset, keep: [...files.written, ...record.keep.filter((file) => text.includes(file))] };
}

function summarize(
  record: LaneRecord,
  { offset }: LaneRepair['changes'],
  { target, dropsState }: ResetRequest,
): string {
  const move = offset === undefined ? undefined : moveText(record.offset, offset);
  const parts = [
    target ? `Reset to ${describeTarget(target)}${move ? `: ${move}` : ''}` : 'Position kept',
    dropsState && 'state dropped',
    record.pending && `batch ${record.batchId} given up`,
  ];
  return `${parts.filter(Boolean).join('; ')}.`;
}

function describeTarget(target: SeekTarget): string {
  return target.to === 'time' ? timeText(target.atMs) : target.to === 'offsets' ? 'the given offsets' : target.to;
}

function pendingRisk({ name, record }: Lane): string[] {
  if (!record.pending) return [];
  return [
    `Batch ${record.batchId} of lane ${name} may be in some of its sinks (${possibleHolders(record)}). ` +
      'What is read again of its input is duplicated there, and what is not is lost to the others.',
  ];
}

function positionRisks({ to }: SeekTarget, { layout }: QueryRecord): string[] {
  const lines = [
    to === 'latest'
      ? 'Duplicated: no committed input.'
      : 'Duplicated: all input after the new position that was read before. Sinks are not emptied, and take it as new.',
    to === 'earliest'
      ? 'Lost: only what the source no longer holds.'
      : 'Lost: all input before the new position that was not read yet.',
  ];
  if (layout.delivery === 'pull') return lines;
  return [...lines, "The trigger does not move. To get records again, also move its consumer group's offsets."];
}

function stateRisks(records: readonly LaneRecord[], { dropsState }: ResetRequest, { pipeline }: Session): string[] {
  if (!records.some(({ state }) => state)) return dropsState ? ['No lane has state to lose.'] : [];
  if (!dropsState) {
    return [
      'The state is kept: rows that come again count twice, or are dropped as late or as duplicates. See --drop-state.',
    ];
  }
  const replaced =
    pipeline.plan.outputMode === 'append' ? '' : ' Totals start from zero, and replace those in the sinks.';
  return [`Lost: the state, with its open windows, running totals, seen keys, timers and watermark.${replaced}`];
}
