import duckdb, { type Vector } from '@duckdb/node-bindings';
import { MillraceError } from '../core/errors.ts';
import { MAX_INLINE_BYTES, POINTER_AT, SLOT_BYTES } from './vector-layout.ts';

const FIRST_BYTES = 1024;
/** Below this, a loop is quicker than a call that copies. */
const MIN_COPIED_BYTES = 48;
const BLANK_SLOT = new ArrayBuffer(SLOT_BYTES);

/** How many bytes the pools of one table hold between them. */
export interface PoolUsage {
  bytes: number;
}

/**
 * The strings of one vector that are too long for their slots, end to end. A call into DuckDB for each would be slow,
 * so it gets them all as one string, and the slots point into that.
 */
export class StringPool {
  bytes: Buffer = Buffer.alloc(0);
  #length = 0;
  readonly #usage: PoolUsage;

  constructor(usage: PoolUsage) {
    this.#usage = usage;
  }

  /** Returns where in `bytes` they start. */
  addBytes(source: Uint8Array, start: number, end: number): number {
    const first = this.#claim(end - start);
    const { bytes } = this;
    if (end - start >= MIN_COPIED_BYTES) bytes.set(source.subarray(start, end), first);
    else for (let at = start; at < end; at++) bytes[first + at - start] = source[at] ?? 0;
    return first;
  }

  /** The same for text that takes `length` bytes as UTF-8. */
  addText(text: string, length: number): number {
    const start = this.#claim(length);
    this.bytes.write(text, start);
    return start;
  }

  /** Hands the bytes to `vector`, and turns the start that each long string's slot holds into its address there. */
  moveTo(vector: Vector, slots: DataView, count: number): void {
    if (this.#length > MAX_INLINE_BYTES) {
      const { low, high } = this.#addressIn(vector);
      for (let at = 0; at < count * SLOT_BYTES; at += SLOT_BYTES) {
        if (slots.getUint32(at, true) <= MAX_INLINE_BYTES) continue;
        const sum = low + slots.getUint32(at + POINTER_AT, true);
        slots.setUint32(at + POINTER_AT, sum, true);
        slots.setUint32(at + POINTER_AT + 4, sum < 2 ** 32 ? high : high + 1, true);
      }
    }
    this.#usage.bytes -= this.#length;
    this.#length = 0;
  }

  /** The vector's copy lives until its chunk is reset, also once the first slot is overwritten. */
  #addressIn(vector: Vector): { low: number; high: number } {
    duckdb.copy_data_to_vector(vector, 0, BLANK_SLOT, 0, SLOT_BYTES);
    duckdb.vector_assign_string_element_len(vector, 0, this.bytes.subarray(0, this.#length));
    const { buffer, byteOffset } = duckdb.vector_get_data(vector, SLOT_BYTES);
    const slot = new DataView(buffer, byteOffset, SLOT_BYTES);
    if (slot.getUint32(0, true) !== this.#length) {
      throw new MillraceError('INTERNAL', 'A STRING column was given bytes that are not UTF-8.');
    }
    return { low: slot.getUint32(POINTER_AT, true), high: slot.getUint32(POINTER_AT + 4, true) };
  }

  #claim(length: number): number {
    const start = this.#length;
    if (start + length > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(FIRST_BYTES, this.bytes.length * 2, start + length));
      this.bytes.copy(larger, 0, 0, start);
      this.bytes = larger;
    }
    this.#length += length;
    this.#usage.bytes += length;
    return start;
  }
}
