import { MillraceError } from '../core/errors.ts';
import { mapConcurrently } from '../core/settle.ts';
import type { Checkpoint, Versioned } from '../engine/checkpoint.ts';
import { fixedLanes } from '../engine/layout.ts';
import { firstRecord, type LaneRecord, type QueryRecord } from '../engine/records.ts';

export const CONCURRENT_REQUESTS = 8;

const byName = new Intl.Collator('en', { numeric: true }).compare;

export interface Lane extends Versioned<LaneRecord> {
  readonly name: string;
}

export async function requireQuery(checkpoint: Checkpoint): Promise<Versioned<QueryRecord>> {
  const query = await checkpoint.readQuery();
  if (query) return query;
  throw new MillraceError(
    'INVALID_OPTION',
    `The checkpoint holds no pipeline named ${checkpoint.queryName}. Check the name and the checkpoint's location. ` +
      'If both are right, the pipeline has never started: its log says why.',
  );
}

/** To look at: the lanes in use, and the fixed ones that have not started. With `only`, that one. */
export async function viewLanes(
  checkpoint: Checkpoint,
  query: QueryRecord,
  only?: string,
): Promise<{ readonly name: string; readonly record: LaneRecord }[]> {
  const stored = await checkpoint.readLanes();
  const names = [...new Set([...fixedLanes(query.layout), ...stored.keys()])].sort(byName);
  if (only !== undefined && !names.includes(only)) {
    const known = names.length > 0 ? `Its lanes are ${names.join(', ')}.` : 'It has none yet.';
    throw new MillraceError('INVALID_OPTION', `Pipeline ${checkpoint.queryName} has no lane ${only}. ${known}`);
  }
  return (only === undefined ? names : [only]).map((name) => ({
    name,
    record: stored.get(name)?.record ?? firstRecord(query),
  }));
}

/** To change: a lane as an invocation would find it, with the version that a write must expect. */
export async function loadLane(checkpoint: Checkpoint, name: string): Promise<Lane> {
  return { name, ...(await checkpoint.loadLane(name, async () => (await requireQuery(checkpoint)).record)) };
}

export async function loadLanes(checkpoint: Checkpoint, query: QueryRecord, only?: string): Promise<Lane[]> {
  const lanes = await viewLanes(checkpoint, query, only);
  return mapConcurrently(lanes, CONCURRENT_REQUESTS, ({ name }) => loadLane(checkpoint, name));
}

/** Sets fields of the query's record and then of every lane, however busy. After a crash, doing it again completes it. */
export async function setEverywhere(
  checkpoint: Checkpoint,
  shown: Versioned<QueryRecord>,
  fields: Pick<QueryRecord, 'paused' | 'migration'>,
  appliesTo: (lane: LaneRecord) => boolean = () => true,
): Promise<Versioned<QueryRecord>> {
  const query = await writeShownQuery(checkpoint, shown, { ...shown.record, ...fields });
  const items = await checkpoint.readLaneItems();
  // An item that is not in use is written too, as it is: an invocation may be about to start it from the old record.
  const rewritten = (record: LaneRecord | undefined): LaneRecord => {
    if (!record) return { ...firstRecord(query.record), vacant: true };
    return record.queryId === query.record.queryId && appliesTo(record) ? { ...record, ...fields } : record;
  };
  const names = new Set([...fixedLanes(query.record.layout), ...items.keys()]);
  await mapConcurrently([...names], CONCURRENT_REQUESTS, async (name) => {
    let item = items.get(name);
    while (!(await checkpoint.writeLane(name, rewritten(item?.record), item?.version))) {
      item = await checkpoint.readLane(name);
    }
  });
  return query;
}

export async function writeShownQuery(
  checkpoint: Checkpoint,
  shown: Versioned<QueryRecord>,
  record: QueryRecord,
): Promise<Versioned<QueryRecord>> {
  const written = await checkpoint.writeQuery(record, shown.version);
  if (written) return written;
  throw new MillraceError(
    'LANE_BUSY',
    `Another command has changed pipeline ${checkpoint.queryName} meanwhile. Look at "millrace status", then run this again.`,
    { retryable: true },
  );
}
