import { withWorkspace } from '../batch/workspace.ts';
import type { SourceContext } from '../contracts/source.ts';
import { located, MillraceError } from '../core/errors.ts';
import type { Json } from '../core/json.ts';
import { mapConcurrently } from '../core/settle.ts';
import { lanePrefix } from '../engine/batch-files.ts';
import type { Checkpoint, Versioned } from '../engine/checkpoint.ts';
import { checkLayout, describeLayout, type Layout } from '../engine/layout.ts';
import { askSource, type Pipeline } from '../engine/pipeline.ts';
import { takeTurn } from '../engine/protocol.ts';
import { isLeased, isUnsettled, type LaneRecord, laneFormat, type QueryRecord } from '../engine/records.ts';
import { Session } from '../engine/session.ts';
import { CONCURRENT_REQUESTS, loadLane, requireQuery, setEverywhere, viewLanes, writeShownQuery } from './lanes.ts';
import type { Operation } from './operation.ts';
import { counted, timeText } from './wording.ts';

const BUSY_POLL_MS = 250;

export interface MigrationRequest {
  /** The pipeline as it was, to finish pending batches with. Default: the new one, under the old layout. */
  readonly from?: Pipeline;
  readonly dropsState?: boolean;
}

interface Migration {
  readonly checkpoint: Checkpoint;
  readonly pipeline: Pipeline;
  /** Finishes the old lanes' batches. */
  readonly drainer: Pipeline;
  readonly carriesState: boolean;
  readonly merge: (lanes: readonly Json[]) => Json;
  readonly context: SourceContext;
}

/** Carries a checkpoint over to the session's layout. Given the layout that it has, calls off a migration under way. */
export async function planMigration(
  { checkpoint, pipeline }: Session,
  request: MigrationRequest,
  context: SourceContext,
): Promise<Operation> {
  const query = await requireQuery(checkpoint);
  const { layout, offset } = query.record;
  const lanes = (await viewLanes(checkpoint, query.record)).map(({ record }) => record);
  if (describeLayout(layout) === describeLayout(pipeline.layout)) return planCallingOff(checkpoint, query, lanes);
  const { source } = pipeline;
  const mergeOffsets = source.mergeOffsets?.bind(source);
  if (layout.format !== source.format || !mergeOffsets) {
    throw new MillraceError(
      'LAYOUT_CHANGED',
      `The offsets of ${describeLayout(layout)} cannot be carried over to ${describeLayout(pipeline.layout)}. ` +
        'Undo the change, or give the query a new name to start afresh.',
    );
  }
  if (request.from) checkLayout(layout, request.from.layout);
  const drainer = request.from ?? { ...pipeline, layout };
  const stateFate = decideState([query.record, ...lanes], pipeline, request);
  for (const lane of lanes) checkDrainable(lane, drainer);
  const merge = (offsets: readonly Json[]): Json => mergeOffsets(offset, offsets);
  const migration = { checkpoint, pipeline, drainer, carriesState: stateFate === 'carried', merge, context };
  const unsettled = lanes.filter(isUnsettled).length;
  return {
    lines: [
      `Migrate pipeline ${checkpoint.queryName} from ${describeLayout(layout)} to ${describeLayout(pipeline.layout)}.`,
      'The lanes are closed: from then on, the function that is deployed now is refused.',
      `Pending batches (${unsettled} now) are finished from this machine, by the ${request.from ? 'old' : 'new'} pipeline.`,
      'The offsets are carried over under a new queryId. Batch ids and history start again from 0.',
      'Duplicated: nothing.',
      STATE_FATES[stateFate],
      ...deliveryRisks(layout, pipeline.layout),
    ],
    apply: () => migrate(migration, query),
  };
}

/** Only the last write changes the layout. A crash before it leaves closed lanes, and a second run starts over. */
async function migrate(migration: Migration, shown: Versioned<QueryRecord>): Promise<string> {
  const { checkpoint, pipeline, context } = migration;
  const next = { queryId: context.uniqueId(), layout: pipeline.layout };
  // 1. Close every lane, and the query's record to lanes that have not started.
  const closed = await setEverywhere(checkpoint, shown, { migration: next });
  // 2. Finish what they had planned. Their offsets are final then.
  const lanes = await drainAll(migration, closed.record);
  // 3. Switch. The old lanes' items stay closed, and count as unused from here on.
  const offset = await askSource(pipeline.source, () => migration.merge(lanes.map((lane) => lane.offset)));
  const paused = [closed.record, ...lanes].some((record) => record.paused) || undefined;
  const state = migration.carriesState ? lanes[0]?.state : undefined;
  const stateSignature = pipeline.transform.stateful?.signature;
  await writeShownQuery(checkpoint, closed, { ...next, offset, paused, state, stateSignature });
  return `Migrated ${counted(lanes.length, 'lane')}. Deploy the new pipeline${paused ? ', and run "millrace resume"' : ''}.`;
}

async function drainAll(migration: Migration, query: QueryRecord): Promise<LaneRecord[]> {
  const { checkpoint, drainer, context } = migration;
  const session = new Session(drainer, checkpoint);
  try {
    return await mapConcurrently(await viewLanes(checkpoint, query), CONCURRENT_REQUESTS, async ({ name }) => {
      const record = await drain(session, name, query, context).catch((error: unknown) => {
        context.warn(
          'The lanes stay closed. Mend the cause, give the old pipeline with --from, or skip the batch, and run ' +
            '"millrace migrate" again. Running it on the old pipeline alone calls the migration off.',
        );
        throw located(`lane ${name}`, error, 'INTERNAL');
      });
      // A new lane of the same name replaces the item, and with it the list of repairs.
      const key = `${lanePrefix(checkpoint.queryName, record.queryId, name)}migrated.json`;
      await checkpoint.objects.put(key, Buffer.from(laneFormat.encode(record)));
      return record;
    });
  } finally {
    await session.openSinks.close();
  }
}

async function drain(session: Session, name: string, query: QueryRecord, context: SourceContext): Promise<LaneRecord> {
  const { clock } = context;
  for (let isAnnounced = false; ; ) {
    const lane = await loadLane(session.checkpoint, name);
    const { record } = lane;
    if (record.queryId !== query.queryId || !record.migration) {
      throw new MillraceError('LANE_BUSY', 'Another command has finished this migration, or called it off.');
    }
    if (!isUnsettled(record)) return record;
    if (isLeased(record, clock.nowMs())) {
      if (!isAnnounced)
        context.warn(`Waiting for lane ${name}, which is held until ${timeText(record.lease?.untilMs ?? 0)}.`);
      isAnnounced = true;
      await clock.sleep(BUSY_POLL_MS);
      continue;
    }
    checkDrainable(record, session.pipeline);
    await withWorkspace((workspace) =>
      takeTurn(session, { ...context, workspace, lane: name, pushed: [], skipsInput: true, drains: true }, lane),
    );
  }
}

function planCallingOff(
  checkpoint: Checkpoint,
  query: Versioned<QueryRecord>,
  lanes: readonly LaneRecord[],
): Operation {
  const has = `Pipeline ${checkpoint.queryName} has ${describeLayout(query.record.layout)}`;
  const shown = new Set([query.record, ...lanes].flatMap(({ migration }) => migration?.queryId ?? []));
  if (shown.size === 0) return { lines: [`${has} already. There is nothing to migrate.`] };
  return {
    lines: [`${has}. Call off its unfinished migration, and open those lanes again.`, 'Nothing is duplicated or lost.'],
    async apply() {
      // A migration that begins meanwhile must keep the lanes that it has closed.
      const isShown = ({ migration }: LaneRecord): boolean => shown.has(migration?.queryId ?? '');
      await setEverywhere(checkpoint, query, { migration: undefined }, isShown);
      return 'The migration is called off.';
    },
  };
}

const STATE_FATES = {
  none: 'Lost: nothing.',
  carried: 'Lost: nothing. The state is carried over.',
  dropped: 'Lost: the state, with its open windows, running totals, seen keys, timers and watermark.',
};

/** State belongs to a lane, and does not say which partition a key came from. So it can only go from one lane to one. */
function decideState(
  old: readonly QueryRecord[],
  { layout, transform }: Pipeline,
  { dropsState }: MigrationRequest,
): keyof typeof STATE_FATES {
  if (old.every(({ stateSignature }) => stateSignature === undefined)) return 'none';
  if (dropsState) return 'dropped';
  const fits = old.every(({ stateSignature }) => stateSignature === transform.stateful?.signature);
  if (fits && layout.lanes === 1 && old.every((record) => record.layout.lanes === 1)) return 'carried';
  throw new MillraceError(
    'STATE_MISMATCH',
    `The state cannot be carried over: ${fits ? 'it cannot be divided among other lanes' : 'the stateful steps have changed'}. ` +
      'Add --drop-state to go on without it. To rebuild it, then reset to an earlier time before you deploy.',
  );
}

function checkDrainable(lane: LaneRecord, { transform }: Pipeline): void {
  if (!isUnsettled(lane) || lane.stateSignature === transform.stateful?.signature) return;
  throw new MillraceError(
    'STATE_MISMATCH',
    'A batch is pending that only the earlier stateful steps can finish. Give the earlier pipeline with --from.',
  );
}

function deliveryRisks(from: Layout, to: Layout): string[] {
  if (from.delivery === to.delivery) return [];
  return [
    to.delivery === 'push'
      ? 'Start the trigger at TRIM_HORIZON or at a time before these offsets. What it does not deliver is lost.'
      : 'Remove the trigger. A partition from which it never delivered a record is read from offset 0.',
  ];
}
