/** A call into native code costs more than all else here, so the readers below make as few as they can. */
import { isAscii } from 'node:buffer';
import duckdb from '@duckdb/node-bindings';
import type { ByteSpan } from '../contracts/workspace.ts';
import { MAX_INLINE_BYTES, POINTER_AT, SLOT_BYTES } from './vector-layout.ts';

const HIGH_BITS = 0x80808080;
/** V8 keeps a whole run alive for any string that was cut from it. */
const MAX_RUN_BYTES = 32 * 1024;

/** Whether a slot is sure to hold a live pointer. A null's slot, or one under a null parent, may hold a stale one. */
export type IsLive = (index: number) => boolean;

export function stringReader(data: Uint8Array, isLive: IsLive): (index: number) => string {
  const slots = new Slots(data, isLive);
  let inlineText: string | undefined;
  let run: { readonly bytes: Buffer; readonly ascii: string | undefined } | undefined;
  return (index) => {
    const length = slots.lengthOf(index);
    if (length <= MAX_INLINE_BYTES) {
      const start = index * SLOT_BYTES + 4;
      if (!slots.isAsciiInline(index)) return slots.bytes.toString('utf8', start, start + length);
      inlineText ??= slots.bytes.toString('latin1');
      return inlineText.slice(start, start + length);
    }
    const start = slots.fetch(index);
    const bytes = slots.run;
    if (run?.bytes !== bytes) run = { bytes, ascii: isAscii(bytes) ? bytes.toString('latin1') : undefined };
    return run.ascii?.slice(start, start + length) ?? bytes.toString('utf8', start, start + length);
  };
}

export function bytesReader(data: Uint8Array, isLive: IsLive): (index: number) => Buffer {
  const read = spanReader(data, isLive);
  return (index) => {
    const { bytes, start, length } = read(index);
    return Buffer.from(bytes.subarray(start, start + length));
  };
}

/** Gives the same object each time. */
export function spanReader(data: Uint8Array, isLive: IsLive): (index: number) => ByteSpan {
  const slots = new Slots(data, isLive);
  const span = { bytes: slots.bytes, start: 0, length: 0 };
  return (index) => {
    span.length = slots.lengthOf(index);
    const isInline = span.length <= MAX_INLINE_BYTES;
    span.start = isInline ? index * SLOT_BYTES + 4 : slots.fetch(index);
    span.bytes = isInline ? slots.bytes : slots.run;
    return span;
  };
}

class Slots {
  readonly bytes: Buffer;
  /** Long strings mostly lie end to end in DuckDB's memory. This is a view of the last such run that was fetched. */
  run: Buffer = Buffer.alloc(0);
  #runAddress = 0;
  readonly #view: DataView;
  readonly #memory: ArrayBuffer;
  readonly #isLive: IsLive;

  constructor({ buffer, byteOffset, byteLength }: Uint8Array, isLive: IsLive) {
    if (buffer instanceof SharedArrayBuffer) throw new TypeError('DuckDB returned shared memory');
    this.bytes = Buffer.from(buffer, byteOffset, byteLength);
    this.#view = new DataView(buffer, byteOffset, byteLength);
    this.#memory = buffer;
    this.#isLive = isLive;
  }

  lengthOf(index: number): number {
    return this.#word(index, 0);
  }

  isAsciiInline(index: number): boolean {
    return ((this.#word(index, 4) | this.#word(index, 8) | this.#word(index, 12)) & HIGH_BITS) === 0;
  }

  /** Makes `run` hold a long string, and returns where in it that starts. */
  fetch(index: number): number {
    const address = this.#addressOf(index);
    const start = address - this.#runAddress;
    if (start >= 0 && start + this.lengthOf(index) <= this.run.length) return start;
    const runBytes = this.#runBytesFrom(index);
    const pointerAt = this.bytes.byteOffset + index * SLOT_BYTES + POINTER_AT;
    const { buffer, byteOffset } = duckdb.get_data_from_pointer(this.#memory, pointerAt, runBytes);
    this.run = Buffer.from(buffer, byteOffset, runBytes);
    this.#runAddress = address;
    return 0;
  }

  #runBytesFrom(first: number): number {
    const address = this.#addressOf(first);
    let runBytes = this.lengthOf(first);
    for (let index = first + 1; index * SLOT_BYTES < this.bytes.length && this.#isLive(index); index++) {
      const length = this.lengthOf(index);
      if (length <= MAX_INLINE_BYTES) continue;
      if (this.#addressOf(index) !== address + runBytes || runBytes + length > MAX_RUN_BYTES) break;
      runBytes += length;
    }
    return runBytes;
  }

  /** Exact, since a process's addresses stay below 2^53. */
  #addressOf(index: number): number {
    return this.#word(index, POINTER_AT) + this.#word(index, POINTER_AT + 4) * 2 ** 32;
  }

  #word(index: number, at: number): number {
    return this.#view.getUint32(index * SLOT_BYTES + at, true);
  }
}
