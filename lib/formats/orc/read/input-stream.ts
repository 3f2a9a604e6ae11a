import { MillraceError } from '../../../core/errors.ts';
import { BLOCK_HEADER_BYTES, type Codec } from '../compression.ts';
import { damaged } from '../errors.ts';
import { Message } from '../protobuf.ts';

const MAX_MESSAGE_BYTES = 32 * 1024 * 1024;
const EMPTY: Buffer = Buffer.alloc(0);

export interface Compression {
  readonly codec: Codec | undefined;
  /** No block expands to more than this. */
  readonly blockBytes: number;
}

/** A stream's bytes, expanded one block at a time as they are read. */
export class InputStream {
  /** The bytes that `claim` points into. */
  block = EMPTY;
  #at = 0;
  /** What is left of a block after `claim` has joined its start to the block before. */
  #rest = EMPTY;
  #stored: Buffer;
  readonly #compression: Compression;

  constructor(stored: Uint8Array, compression: Compression) {
    this.#stored = asBuffer(stored);
    this.#compression = compression;
  }

  byte(): number {
    if (this.#at === this.block.length) this.#advance();
    return this.block[this.#at++] ?? 0;
  }

  /** Makes the next `length` bytes contiguous in `block`, and returns where they start. Read `block` afterwards. */
  claim(length: number): number {
    const start = this.#at;
    if (start + length <= this.block.length) {
      this.#at += length;
      return start;
    }
    // Gathered before anything is allocated, so that a false length costs no more than the stream really holds.
    const parts = [this.block.subarray(start)];
    for (let missing = start + length - this.block.length; missing > 0; missing -= this.#at) {
      this.#advance();
      this.#at = Math.min(missing, this.block.length);
      parts.push(this.block.subarray(0, this.#at));
    }
    this.#rest = this.block.subarray(this.#at);
    this.block = Buffer.concat(parts);
    this.#at = length;
    return 0;
  }

  isFinished(): boolean {
    return this.#at === this.block.length && !this.#tryAdvance();
  }

  /** Parses all of a stream that holds one message. */
  message(name: string): Message {
    const parts: Buffer[] = [];
    for (let sizeBytes = 0; this.#tryAdvance(); parts.push(this.block)) {
      sizeBytes += this.block.length;
      if (sizeBytes > MAX_MESSAGE_BYTES) throw damaged(`${name} is larger than ${MAX_MESSAGE_BYTES} bytes`);
    }
    return new Message(Buffer.concat(parts), name);
  }

  #advance(): void {
    if (!this.#tryAdvance()) throw damaged('a stream ends before its last value');
  }

  #tryAdvance(): boolean {
    this.block = this.#rest;
    this.#rest = EMPTY;
    this.#at = 0;
    while (this.block.length === 0 && this.#stored.length > 0) this.block = this.#expand();
    return this.block.length > 0;
  }

  #expand(): Buffer {
    const { codec, blockBytes } = this.#compression;
    if (!codec) return this.#take(this.#stored.length);
    const header = this.#take(BLOCK_HEADER_BYTES).readUIntLE(0, BLOCK_HEADER_BYTES);
    const body = this.#take(header >>> 1);
    if (header & 1) return body;
    try {
      return asBuffer(codec.decompress(body, blockBytes));
    } catch (error) {
      // A codec that this Node lacks is no fault of the file.
      if (error instanceof MillraceError && error.code === 'INVALID_OPTION') throw error;
      throw damaged('a block cannot be decompressed', error);
    }
  }

  #take(length: number): Buffer {
    if (length > this.#stored.length) throw damaged('a compressed block runs past the end of its stream');
    const taken = this.#stored.subarray(0, length);
    this.#stored = this.#stored.subarray(length);
    return taken;
  }
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
