import { BATCH_FLAGS, BATCH_MAGIC, BATCH_PREFIX_BYTES, CHECKED_FROM } from './batch-reader.ts';
import { COMPRESSIONS, type Compression, compress } from './codecs.ts';
import { crc32c } from './crc32c.ts';
import { WireWriter } from './wire.ts';
import type { ProducerIdentity } from './write-requests.ts';

/** Text is written as UTF-8. */
export type Payload = string | Uint8Array | null;

export interface RecordContent {
  readonly key: Payload;
  readonly value: Payload;
  readonly headers: readonly { readonly key: string; readonly value: Payload }[];
}

export interface BatchSettings {
  readonly producer: ProducerIdentity;
  readonly baseSequence: number;
  readonly timestampMs: number;
  readonly compression: Compression;
}

const HEADER_BYTES = 61;
/** At most: a record's length, attributes, time, offset, key length, value length and header count. */
const RECORD_OVERHEAD_BYTES = 20;

/** An upper bound on what a record adds to a batch, before compression. */
export function recordBytes({ key, value, headers }: RecordContent): number {
  return RECORD_OVERHEAD_BYTES + Math.max(0, lengthOf(key)) + Math.max(0, lengthOf(value)) + headerBytes(headers);
}

/** Encodes a transactional record batch. `expectedBytes` only saves growing the buffer. */
export function encodeBatch(records: readonly RecordContent[], settings: BatchSettings, expectedBytes: number): Buffer {
  const { producer, baseSequence, timestampMs, compression } = settings;
  const plain = new WireWriter(false, expectedBytes);
  records.forEach((record, at) => {
    writeRecord(plain, record, at);
  });
  const body = compress(compression, plain.finish());
  const batch = new WireWriter(false, HEADER_BYTES + body.length)
    .int64(0) // base offset, which the broker sets
    .int32(HEADER_BYTES - BATCH_PREFIX_BYTES + body.length)
    .int32(-1) // leader epoch
    .int8(BATCH_MAGIC)
    .int32(0) // checksum, set below
    .int16(BATCH_FLAGS.transactional | COMPRESSIONS.indexOf(compression))
    .int32(records.length - 1)
    .int64(timestampMs)
    .int64(timestampMs)
    .int64(producer.producerId)
    .int16(producer.epoch)
    .int32(baseSequence)
    .int32(records.length)
    .raw(body, body.length)
    .finish();
  batch.writeInt32BE(crc32c(batch.subarray(CHECKED_FROM)), CHECKED_FROM - 4);
  return batch;
}

function writeRecord(writer: WireWriter, { key, value, headers }: RecordContent, offsetDelta: number): void {
  const keyLength = lengthOf(key);
  const valueLength = lengthOf(value);
  const contentBytes = sized(keyLength) + sized(valueLength) + varintBytes(headers.length) + headerBytes(headers);
  // The two zeros are the attributes and the time since the batch's.
  writer.varint(2 + varintBytes(offsetDelta) + contentBytes);
  writer.varint(0).varint(0).varint(offsetDelta);
  writePayload(writer, key, keyLength);
  writePayload(writer, value, valueLength);
  writer.varint(headers.length);
  for (const header of headers) {
    writePayload(writer, header.key, lengthOf(header.key));
    writePayload(writer, header.value, lengthOf(header.value));
  }
}

function writePayload(writer: WireWriter, payload: Payload, length: number): void {
  writer.varint(length);
  if (payload !== null) writer.raw(payload, length);
}

function headerBytes(headers: RecordContent['headers']): number {
  let total = 0;
  for (const { key, value } of headers) total += sized(lengthOf(key)) + sized(lengthOf(value));
  return total;
}

/** -1 for null, as the format has it. */
function lengthOf(payload: Payload): number {
  if (payload === null) return -1;
  return typeof payload === 'string' ? Buffer.byteLength(payload) : payload.length;
}

/** A payload of this length, with the length before it. */
function sized(length: number): number {
  return length < 0 ? 1 : varintBytes(length) + length;
}

function varintBytes(value: number): number {
  return Math.ceil((33 - Math.clz32(value)) / 7);
}
