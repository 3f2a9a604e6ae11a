import { gunzipSync, gzipSync } from 'node:zlib';
import { damaged, tooLarge, zlibFailure } from '../../../formats/compression/errors.ts';
import * as lz4 from '../../../formats/compression/lz4.ts';
import * as snappy from '../../../formats/compression/snappy.ts';
import * as zstd from '../../../formats/compression/zstd.ts';

/** In the order of the numbers that a record batch knows them by. */
export const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** The magic of Java's snappy streams, then their version and the oldest that can read them. */
const XERIAL_HEADER = Buffer.from('82534e41505059000000000100000001', 'hex');
const XERIAL_MAGIC_BYTES = 8;
/** The magic, independent blocks of 64 KB, and the checksum of those two settings. */
const LZ4_HEADER = Buffer.from('04224d18604082', 'hex');
const LZ4_FLAGS = { independentBlocks: 0x20, blockChecksums: 0x10, contentSize: 0x08 };
const LZ4_STORED = 0x80000000;
const BLOCK_BYTES = 64 * 1024;

export function compress(compression: Compression, bytes: Buffer): Uint8Array {
  switch (compression) {
    case 'none':
      return bytes;
    case 'gzip':
      return gzipSync(bytes);
    case 'snappy':
      return Buffer.concat([XERIAL_HEADER, ...blocksOf(bytes).flatMap(xerialBlock)]);
    case 'lz4':
      return Buffer.concat([LZ4_HEADER, ...blocksOf(bytes).flatMap(lz4Block), Buffer.alloc(4)]);
    case 'zstd':
      return zstd.compress(bytes);
  }
}

/** The framings' own checksums are skipped: the record batch's covers the same bytes. */
export function decompress(compression: Compression, bytes: Buffer, maxBytes: number): Uint8Array {
  switch (compression) {
    case 'none':
      return bytes;
    case 'gzip':
      return gunzip(bytes, maxBytes);
    case 'snappy':
      // librdkafka writes one raw block, and Java a framed stream.
      return startsWith(bytes, XERIAL_HEADER, XERIAL_MAGIC_BYTES)
        ? readXerial(bytes, maxBytes)
        : snappy.decompress(bytes, maxBytes);
    case 'lz4':
      return readLz4Frame(bytes, maxBytes);
    case 'zstd':
      return zstd.decompress(bytes, maxBytes);
  }
}

function blocksOf(bytes: Buffer): Buffer[] {
  return Array.from({ length: Math.ceil(bytes.length / BLOCK_BYTES) }, (_, at) =>
    bytes.subarray(at * BLOCK_BYTES, (at + 1) * BLOCK_BYTES),
  );
}

function xerialBlock(block: Buffer): Uint8Array[] {
  const [length, packed] = [Buffer.alloc(4), snappy.compress(block)];
  length.writeUInt32BE(packed.length);
  return [length, packed];
}

function lz4Block(block: Buffer): Uint8Array[] {
  const [length, packed] = [Buffer.alloc(4), lz4.compress(block)];
  const isSmaller = packed.length < block.length;
  length.writeUInt32LE(isSmaller ? packed.length : LZ4_STORED + block.length);
  return [length, isSmaller ? packed : block];
}

function gunzip(bytes: Buffer, maxBytes: number): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: maxBytes, chunkSize: BLOCK_BYTES });
  } catch (error) {
    throw zlibFailure('gzip', error, maxBytes);
  }
}

function readXerial(bytes: Buffer, maxBytes: number): Buffer {
  const parts: Uint8Array[] = [];
  for (let at = XERIAL_HEADER.length, room = maxBytes; at < bytes.length; ) {
    const length = slice('Snappy', bytes, at, 4).readUInt32BE();
    const part = snappy.decompress(slice('Snappy', bytes, at + 4, length), maxBytes);
    room -= part.length;
    if (room < 0) throw tooLarge('Snappy', maxBytes);
    parts.push(part);
    at += 4 + length;
  }
  return Buffer.concat(parts);
}

function readLz4Frame(bytes: Buffer, maxBytes: number): Buffer {
  const flags = bytes[4] ?? 0;
  if (!startsWith(bytes, LZ4_HEADER, 4) || !(flags & LZ4_FLAGS.independentBlocks)) {
    throw damaged('LZ4', 'it is not a frame of independent blocks, as Kafka requires');
  }
  const parts: Uint8Array[] = [];
  for (let at = LZ4_HEADER.length + (flags & LZ4_FLAGS.contentSize ? 8 : 0), room = maxBytes; ; ) {
    const word = slice('LZ4', bytes, at, 4).readUInt32LE();
    if (word === 0) return Buffer.concat(parts);
    const block = slice('LZ4', bytes, at + 4, word % LZ4_STORED);
    const part = word >= LZ4_STORED ? block : lz4.decompress(block, maxBytes);
    room -= part.length;
    if (room < 0) throw tooLarge('LZ4', maxBytes);
    parts.push(part);
    at += 4 + block.length + (flags & LZ4_FLAGS.blockChecksums ? 4 : 0);
  }
}

function slice(codec: string, bytes: Buffer, at: number, length: number): Buffer {
  if (at + length > bytes.length) throw damaged(codec, 'it is cut short');
  return bytes.subarray(at, at + length);
}

function startsWith(bytes: Buffer, header: Buffer, length: number): boolean {
  return bytes.subarray(0, length).equals(header.subarray(0, length));
}
