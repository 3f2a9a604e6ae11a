import type { ByteSpan } from '../../../contracts/workspace.ts';
import { asBuffer } from '../../../formats/read/record-text.ts';
import { BATCH_FLAGS, BATCH_MAGIC, BATCH_PREFIX_BYTES, CHECKED_FROM } from './batch-reader.ts';
import { COMPRESSIONS, type Compression, compress } from './codecs.ts';
import { crc32c } from './crc32c.ts';
import { WireWriter } from './wire.ts';
import type { ProducerIdentity } from './write-requests.ts';

export type Payload = ByteSpan | null;

export interface RecordContent {
  readonly key: Payload;
  readonly value: Payload;
  readonly headers: readonly { readonly key: ByteSpan; readonly value: Payload }[];
}

export interface BatchSettings {
  readonly producer: ProducerIdentity;
  readonly baseSequence: number;
  readonly timestampMs: number;
  readonly compression: Compression;
}

/** Records' contents, as `writeContent` left them in `bytes`. There is one record for each start. */
export interface WrittenContents {
  readonly bytes: Buffer;
  readonly starts: ArrayLike<number>;
  readonly lengths: ArrayLike<number>;
}

const HEADER_BYTES = 61;
const BLANK_HEADER = new Uint8Array(HEADER_BYTES);

/** Text is written as UTF-8. */
export function spanOf(content: string | Uint8Array): ByteSpan {
  const bytes = typeof content === 'string' ? Buffer.from(content) : asBuffer(content);
  return { bytes, start: 0, length: bytes.length };
}

/** Writes the part of a record that is the same in any batch. */
export function writeContent(writer: WireWriter, { key, value, headers }: RecordContent): void {
  writePayload(writer, key);
  writePayload(writer, value);
  writer.varint(headers.length);
  for (const header of headers) {
    writePayload(writer, header.key);
    writePayload(writer, header.value);
  }
}

/** Encodes a transactional record batch. `expectedBytes` only saves growing the buffer. */
export function encodeBatch(contents: WrittenContents, settings: BatchSettings, expectedBytes: number): Buffer {
  const { producer, baseSequence, timestampMs, compression } = settings;
  const { bytes, starts, lengths } = contents;
  // The header's place comes first, so that records which are not compressed need no second copy.
  const plain = new WireWriter(false, HEADER_BYTES + expectedBytes).raw(BLANK_HEADER, HEADER_BYTES);
  for (let offsetDelta = 0; offsetDelta < starts.length; offsetDelta++) {
    const length = lengths[offsetDelta] ?? 0;
    // The two zeros are the attributes and the time since the batch's.
    plain.varint(2 + varintBytes(offsetDelta) + length);
    plain
      .varint(0)
      .varint(0)
      .varint(offsetDelta)
      .copy(bytes, starts[offsetDelta] ?? 0, length);
  }
  const batch =
    compression === 'none'
      ? plain.finish()
      : Buffer.concat([BLANK_HEADER, compress(compression, plain.finish().subarray(HEADER_BYTES))]);
  new WireWriter(false, HEADER_BYTES)
    .int64(0) // base offset, which the broker sets
    .int32(batch.length - BATCH_PREFIX_BYTES)
    .int32(-1) // leader epoch
    .int8(BATCH_MAGIC)
    .int32(0) // checksum, set below
    .int16(BATCH_FLAGS.transactional | COMPRESSIONS.indexOf(compression))
    .int32(starts.length - 1)
    .int64(timestampMs)
    .int64(timestampMs)
    .int64(producer.producerId)
    .int16(producer.epoch)
    .int32(baseSequence)
    .int32(starts.length)
    .finish()
    .copy(batch);
  batch.writeInt32BE(crc32c(batch.subarray(CHECKED_FROM)), CHECKED_FROM - 4);
  return batch;
}

function writePayload(writer: WireWriter, payload: Payload): void {
  if (payload === null) writer.varint(-1);
  else writer.varint(payload.length).copy(payload.bytes, payload.start, payload.length);
}

function varintBytes(value: number): number {
  return Math.ceil((33 - Math.clz32(value)) / 7);
}
