import type { PushedRecord } from '../../../contracts/source.ts';
import { COMPRESSIONS, decompress } from './codecs.ts';
import { crc32c } from './crc32c.ts';
import type { AbortedTransaction } from './read-requests.ts';
import type { TopicPartition } from './request.ts';
import { WireReader } from './wire.ts';

/** A fetched record has the same fields as a pushed one. */
export type KafkaRecord = PushedRecord;

/** A record batch's header, with its records still as they were sent. */
export interface RecordBatch {
  readonly baseOffset: number;
  readonly lastOffset: number;
  readonly attributes: number;
  readonly baseTimestampMs: number;
  readonly maxTimestampMs: number;
  readonly producerId: number;
  readonly body: Buffer;
}

/** Consecutive records of one batch, decompressed but not yet taken apart. */
export interface RecordRun {
  readonly batch: Omit<RecordBatch, 'body'>;
  readonly bytes: Buffer;
}

export const BATCH_FLAGS = { compression: 0x07, logAppendTime: 0x08, transactional: 0x10, control: 0x20 } as const;
export const BATCH_MAGIC = 2;
/** The base offset and the length, which the length does not count. */
export const BATCH_PREFIX_BYTES = 12;
/** Where the part that the checksum covers starts. */
export const CHECKED_FROM = 21;

const MAX_DECOMPRESSED_BYTES = 128 * 1024 * 1024;
const ABORT_MARKER = 0;
const NO_HEADERS: KafkaRecord['headers'] = [];

/** The whole batches of a fetch. A broker cuts the last one short at the size that was asked for. */
export function* batchesOf(records: Buffer): Iterable<RecordBatch> {
  for (let at = 0; at + BATCH_PREFIX_BYTES <= records.length; ) {
    const end = at + BATCH_PREFIX_BYTES + records.readUInt32BE(at + 8);
    if (end > records.length) return;
    yield readBatch(records.subarray(at, end));
    at = end;
  }
}

function readBatch(bytes: Buffer): RecordBatch {
  const reader = new WireReader(bytes);
  const baseOffset = reader.int64();
  reader.skip(8); // length, leader epoch
  if (reader.int8() !== BATCH_MAGIC) {
    throw new Error(`offset ${baseOffset} is in a format from before Kafka 0.11. Start after it, or copy the topic.`);
  }
  if (reader.int32() !== crc32c(bytes.subarray(CHECKED_FROM))) {
    throw new Error(
      `the record batch at offset ${baseOffset} fails its checksum. If that lasts, check the broker's disk.`,
    );
  }
  const [attributes, lastOffset] = [reader.int16(), baseOffset + reader.int32()];
  const [baseTimestampMs, maxTimestampMs, producerId] = [reader.int64(), reader.int64(), reader.int64()];
  reader.skip(10); // producer epoch, base sequence, record count
  const body = bytes.subarray(reader.at);
  return { baseOffset, lastOffset, attributes, baseTimestampMs, maxTimestampMs, producerId, body };
}

/** Makes a test for whether a batch holds committed data. Give it every batch of one fetch, in order. */
export function committedFilter(aborted: readonly AbortedTransaction[]): (batch: RecordBatch) => boolean {
  const upcoming = aborted.toSorted((left, right) => right.firstOffset - left.firstOffset);
  const aborting = new Set<number>();
  return (batch) => {
    for (let next = upcoming.at(-1); next && next.firstOffset <= batch.lastOffset; next = upcoming.at(-1)) {
      aborting.add(next.producerId);
      upcoming.pop();
    }
    if (batch.attributes & BATCH_FLAGS.control) {
      const [marker] = recordsOf({ batch, bytes: batch.body }, { topic: '', partition: 0 });
      if (marker?.key?.readInt16BE(2) === ABORT_MARKER) aborting.delete(batch.producerId);
      return false;
    }
    return !(batch.attributes & BATCH_FLAGS.transactional && aborting.has(batch.producerId));
  };
}

/**
 * Takes a batch's records in [from, to), stopping early once it has `maxBytes`, and says which offset comes next.
 * The run shares no memory with the fetch.
 */
export function takeRun(
  { body, ...batch }: RecordBatch,
  from: number,
  to: number,
  maxBytes: number,
): { run: RecordRun; next: number } {
  const compression = COMPRESSIONS[batch.attributes & BATCH_FLAGS.compression];
  if (compression === undefined) throw new Error(`the record batch at ${batch.baseOffset} has an unknown compression.`);
  const plain = decompress(compression, body, MAX_DECOMPRESSED_BYTES);
  const bytes = Buffer.from(plain.buffer, plain.byteOffset, plain.length);
  let [start, end, next] = [0, bytes.length, Math.min(to, batch.lastOffset + 1)];
  const isWhole = batch.baseOffset >= from && batch.lastOffset < to && bytes.length <= maxBytes;
  for (const reader = new WireReader(bytes); !isWhole && reader.at < end; ) {
    const recordStart = reader.at;
    const recordEnd = reader.varint() + reader.at;
    reader.int8(); // attributes
    reader.varint(); // timestamp
    const offset = batch.baseOffset + reader.varint();
    if (offset < from) start = recordEnd;
    else if (offset >= to || recordStart - start >= maxBytes) [end, next] = [recordStart, Math.min(to, offset)];
    reader.skip(recordEnd - reader.at);
  }
  const isOwn = isWhole && compression !== 'none';
  return { run: { batch, bytes: isOwn ? bytes : Buffer.from(bytes.subarray(start, end)) }, next };
}

export function recordsOf({ batch, bytes }: RecordRun, { topic, partition }: TopicPartition): KafkaRecord[] {
  const isAppendTime = (batch.attributes & BATCH_FLAGS.logAppendTime) !== 0;
  const records: KafkaRecord[] = [];
  for (const reader = new WireReader(bytes); reader.at < bytes.length; ) {
    reader.varint(); // length
    reader.skip(1); // attributes
    const createdAtMs = batch.baseTimestampMs + reader.varint();
    records.push({
      topic,
      partition,
      offset: batch.baseOffset + reader.varint(),
      timestampMs: isAppendTime ? batch.maxTimestampMs : createdAtMs,
      timestampType: isAppendTime ? 1 : 0,
      key: reader.varintBytes(),
      value: reader.varintBytes(),
      headers: readHeaders(reader),
    });
  }
  return records;
}

/**
 * Shows `take` where each record's value lies in the run's bytes, with no object made for the record. Those that it
 * turns down, and those with no value, go to `takeWhole` as runs of one.
 */
export function forEachValue(
  { batch, bytes }: RecordRun,
  take: (offset: number, start: number, end: number) => boolean,
  takeWhole: (single: RecordRun) => void,
): void {
  for (const reader = new WireReader(bytes); reader.at < bytes.length; ) {
    const recordStart = reader.at;
    const recordEnd = reader.varint() + reader.at;
    reader.skip(1); // attributes
    reader.varint(); // timestamp
    const offset = batch.baseOffset + reader.varint();
    reader.skip(Math.max(0, reader.varint())); // key
    const length = reader.varint();
    const isTaken = length >= 0 && take(offset, reader.skip(length), reader.at);
    reader.skip(recordEnd - reader.at); // headers
    if (!isTaken) takeWhole({ batch, bytes: bytes.subarray(recordStart, recordEnd) });
  }
}

function readHeaders(reader: WireReader): KafkaRecord['headers'] {
  const count = reader.varint();
  if (count === 0) return NO_HEADERS;
  return Array.from({ length: count }, () => ({ key: String(reader.varintBytes()), value: reader.varintBytes() }));
}
