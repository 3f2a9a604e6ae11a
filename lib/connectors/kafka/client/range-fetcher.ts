import type { Deadline } from '../../../core/deadline.ts';
import { MillraceError } from '../../../core/errors.ts';
import { batchesOf, committedFilter, type RecordBatch, type RecordRun, takeRun } from './batch-reader.ts';
import type { Cluster } from './cluster.ts';
import { BrokerError, errorName, throwIfError } from './errors.ts';
import { EARLIEST, type FetchResult, fetchRecords, LATEST } from './read-requests.ts';
import { describePartition, partitionKey, type TopicPartition } from './request.ts';

/** The offsets from `from` up to, and not including, `to`. */
export interface PartitionRange extends TopicPartition {
  readonly from: number;
  readonly to: number;
}

/** A batch that arrived whole, and cannot be decompressed. */
export interface UnreadableBatch {
  readonly offset: number;
  readonly reason: string;
  readonly raw: Buffer;
}

/** A range's committed records. Its `to` is where reading stopped. */
export interface FetchedRange extends PartitionRange {
  readonly runs: RecordRun[];
  readonly unreadable: UnreadableBatch[];
}

/** Is told of offsets that the broker no longer has. Throws, or lets the fetch go on without them. */
export type LossHandler = (lost: PartitionRange, cause: 'deleted' | 'truncated') => void;

interface Cursor extends FetchedRange {
  next: number;
  roomBytes: number;
  /** How much to ask for. */
  fetchBytes: number;
}

const RESPONSE_BYTES = 8 * 1024 * 1024;
const MIN_FETCH_BYTES = 64 * 1024;
/** Holds the largest record batch that brokers take by default. Asking for less than a batch costs a round trip. */
const USUAL_FETCH_BYTES = 1_050_000;
const GUESSED_RECORD_BYTES = 512;
const OFFSET_NOT_AVAILABLE = 78;

/** Reads ranges without joining a group. Each stops early at its `maxBytes` of decompressed records. */
export async function fetchRanges(
  cluster: Cluster,
  ranges: readonly (PartitionRange & { readonly maxBytes: number })[],
  onLoss: LossHandler,
  deadline: Deadline,
): Promise<FetchedRange[]> {
  const leastBytes = Math.max(MIN_FETCH_BYTES, Math.min(USUAL_FETCH_BYTES, RESPONSE_BYTES / ranges.length));
  const cursors = ranges.map(({ topic, partition, from, to, maxBytes }): Cursor => {
    const fetchBytes = Math.max(leastBytes, Math.min(maxBytes, (to - from) * GUESSED_RECORD_BYTES));
    return { topic, partition, from, to, runs: [], unreadable: [], next: from, roomBytes: maxBytes, fetchBytes };
  });
  while (cursors.some(isOpen)) await cluster.retrying(deadline, () => fetchOnce(cluster, cursors, onLoss));
  return cursors.map(({ topic, partition, from, next, runs, unreadable }) => {
    return { topic, partition, from, to: next, runs, unreadable };
  });
}

function isOpen(cursor: Cursor): boolean {
  return cursor.next < cursor.to && cursor.roomBytes > 0;
}

async function fetchOnce(cluster: Cluster, cursors: readonly Cursor[], onLoss: LossHandler): Promise<void> {
  const open = new Map(cursors.filter(isOpen).map((cursor) => [partitionKey(cursor), cursor]));
  const wanted = [...open.values()].map(({ topic, partition, next, fetchBytes }) => {
    return { topic, partition, offset: next, maxBytes: Math.ceil(Math.min(RESPONSE_BYTES, fetchBytes)) };
  });
  let hasMoved = false;
  for (const result of await cluster.sendToLeaders(wanted, (group) => fetchRecords(group, RESPONSE_BYTES))) {
    const cursor = open.get(partitionKey(result));
    if (!cursor) continue;
    const before = cursor.next;
    const isOutOfRange = errorName(result.errorCode) === 'OFFSET_OUT_OF_RANGE';
    if (!isOutOfRange) throwIfError(result.errorCode, describePartition(result));
    if (isOutOfRange || result.highWatermark <= cursor.next) await skipMissing(cluster, cursor, onLoss);
    else consume(cursor, result);
    hasMoved ||= cursor.next > before;
  }
  // A new leader serves nothing until it has caught up.
  if (!hasMoved && wanted[0]) throw new BrokerError(OFFSET_NOT_AVAILABLE, describePartition(wanted[0]));
}

function consume(cursor: Cursor, { records, aborted }: FetchResult): void {
  const isCommitted = committedFilter(aborted);
  try {
    for (const batch of batchesOf(records)) {
      if (isCommitted(batch) && batch.baseOffset < cursor.to) take(cursor, batch);
      else cursor.next = Math.min(cursor.to, batch.lastOffset + 1);
      if (!isOpen(cursor)) return;
    }
  } catch (error) {
    if (error instanceof MillraceError || !(error instanceof Error)) throw error;
    throw new Error(`${describePartition(cursor)}: ${error.message}`, { cause: error });
  }
  if (records.length > 0) cursor.fetchBytes *= 2;
}

function take(cursor: Cursor, batch: RecordBatch): void {
  try {
    const { run, next } = takeRun(batch, cursor.next, cursor.to, cursor.roomBytes);
    cursor.runs.push(run);
    cursor.roomBytes -= run.bytes.length;
    cursor.next = next;
  } catch (error) {
    if (!(error instanceof MillraceError) || (error.code !== 'BAD_FILE' && error.code !== 'LIMIT_EXCEEDED'))
      throw error;
    const reason = `the record batch up to offset ${batch.lastOffset} cannot be read. ${error.message}`;
    cursor.unreadable.push({ offset: cursor.next, reason, raw: Buffer.from(batch.body) });
    cursor.roomBytes -= batch.body.length;
    // Even past the range's end, so that the batch is set aside once.
    cursor.next = batch.lastOffset + 1;
  }
}

/** ListOffsets settles whether offsets are really gone: unlike a fetch, it never reports a new leader's stale end. */
async function skipMissing(cluster: Cluster, cursor: Cursor, onLoss: LossHandler): Promise<void> {
  const { topic, partition, next: from } = cursor;
  const offsetAt = async (atMs: number): Promise<number> =>
    (await cluster.offsetsAt([{ topic, partition }], atMs, 'uncommitted')).get(partitionKey(cursor)) ?? from;
  const first = await offsetAt(EARLIEST);
  if (first <= from && (await offsetAt(LATEST)) > from) return;
  const to = first > from ? Math.min(first, cursor.to) : cursor.to;
  onLoss({ topic, partition, from, to }, first > from ? 'deleted' : 'truncated');
  cursor.next = to;
}
