import { BLOCK_HEADER_BYTES, type Codec } from '../compression.ts';

/** How much is compressed at a time. */
export const BLOCK_BYTES = 256 * 1024;

/** Where a row group starts: a byte of the stream, then how far into what is encoded there. */
type Mark = readonly [offset: number, ...within: number[]];

/** A stream as it goes into the file. */
export interface StoredStream {
  readonly bytes: Uint8Array;
  /** For each row group, the numbers that a reader needs to seek to it. */
  readonly positions: readonly (readonly number[])[];
}

/** Gathers the bytes of one stream of one stripe. */
export class OutputStream {
  length = 0;
  #buffer = Buffer.allocUnsafe(256);
  readonly #marks: Mark[] = [];

  /** Makes room for `count` more bytes. Write them to the result at `length`, and move `length` on. */
  reserve(count: number): Buffer {
    if (this.length + count > this.#buffer.length) {
      const grown = Buffer.allocUnsafe(Math.max(2 * this.#buffer.length, this.length + count));
      this.#buffer.copy(grown, 0, 0, this.length);
      this.#buffer = grown;
    }
    return this.#buffer;
  }

  byte(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  bytes(values: Uint8Array): void {
    this.reserve(values.length).set(values, this.length);
    this.length += values.length;
  }

  /** Returns how many bytes the text took. */
  text(value: string): number {
    const written = this.reserve(3 * value.length).write(value, this.length);
    this.length += written;
    return written;
  }

  /** Takes a whole number from 0 to 2^53. */
  varint(value: number): void {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte((rest & 0x7f) | 0x80);
    this.byte(rest);
  }

  bigVarint(value: bigint): void {
    let rest = value;
    for (; rest > Number.MAX_SAFE_INTEGER; rest >>= 7n) this.byte(Number(rest & 0x7fn) | 0x80);
    this.varint(Number(rest));
  }

  /** Notes that a row group starts at the next byte. */
  mark(...within: number[]): void {
    this.#marks.push([this.length, ...within]);
  }

  view(): Buffer {
    return this.#buffer.subarray(0, this.length);
  }

  store(codec: Codec | undefined): StoredStream {
    if (!codec) return { bytes: this.view(), positions: this.#marks };
    const { bytes, blockStarts } = compressBlocks(this.view(), codec);
    const positions = this.#marks.map(([offset, ...within]) => [
      blockStarts[Math.floor(offset / BLOCK_BYTES)] ?? bytes.length,
      offset % BLOCK_BYTES,
      ...within,
    ]);
    return { bytes, positions };
  }
}

/** A message as it goes into the file. */
export function storeMessage(message: Uint8Array, codec: Codec | undefined): Uint8Array {
  return codec ? compressBlocks(message, codec).bytes : message;
}

function compressBlocks(source: Uint8Array, codec: Codec): { bytes: Uint8Array; blockStarts: number[] } {
  const parts: Uint8Array[] = [];
  const blockStarts: number[] = [];
  for (let at = 0, sizeBytes = 0; at < source.length; at += BLOCK_BYTES) {
    const original = source.subarray(at, at + BLOCK_BYTES);
    const compressed = codec.compress(original);
    const body = compressed.length < original.length ? compressed : original;
    const header = Buffer.alloc(BLOCK_HEADER_BYTES);
    header.writeUIntLE(2 * body.length + (body === original ? 1 : 0), 0, BLOCK_HEADER_BYTES);
    parts.push(header, body);
    blockStarts.push(sizeBytes);
    sizeBytes += header.length + body.length;
  }
  return { bytes: Buffer.concat(parts), blockStarts };
}
