import duckdb, { type Vector } from '@duckdb/node-bindings';
import type { ColumnWriter } from '../contracts/workspace.ts';
import type { Cell } from '../core/cells.ts';
import type { DataType } from '../core/types.ts';
import { type PoolUsage, StringPool } from './string-pool.ts';
import { childType, MAX_INLINE_BYTES, POINTER_AT, validityBytes, widthOf } from './vector-layout.ts';

const FIRST_ROWS = 16;

/** A column's next values, laid out as its DuckDB vector will be. They must have been checked against its type. */
export class ColumnBuffer implements ColumnWriter {
  readonly children: readonly ColumnBuffer[];
  length = 0;
  readonly #isFloat: boolean;
  readonly #width: number;
  readonly #pool: StringPool;
  /** The one child of an ARRAY or a MAP. */
  readonly #items: ColumnBuffer | undefined;
  #data: DataView<ArrayBuffer>;
  /** The same memory. V8 is surer to inline a store to an array. */
  #words: Int32Array;
  /** One byte a value: 1 for a null. */
  #isNull = new Uint8Array(FIRST_ROWS);
  /** Neighbouring rows often share a text, as they do their origin's place. Its slot then serves again. */
  #lastText: string | undefined;
  #lastTextWord = 0;

  constructor(type: DataType, usage: PoolUsage) {
    this.#isFloat = type.kind === 'float' || type.kind === 'double';
    this.#width = widthOf(type);
    this.#pool = new StringPool(usage);
    this.#data = new DataView(new ArrayBuffer(FIRST_ROWS * this.#width));
    this.#words = new Int32Array(this.#data.buffer);
    if (type.kind === 'array' || type.kind === 'map') this.#items = new ColumnBuffer(childType(type), usage);
    const fields = type.kind === 'struct' ? type.fields : [];
    this.children = this.#items ? [this.#items] : fields.map((field) => new ColumnBuffer(field.type, usage));
  }

  add(cell: Cell): void {
    if (cell === null) this.addNull();
    else if (typeof cell === 'string') this.#addText(cell);
    else if (typeof cell === 'number') this.addNumber(cell);
    else if (typeof cell === 'bigint') this.#addBigint(cell);
    else if (typeof cell === 'boolean') this.addNumber(cell ? 1 : 0);
    else if (cell instanceof Uint8Array) this.addBytes(cell, 0, cell.length);
    else {
      if (this.#items) for (const item of cell) this.#items.add(item);
      else for (const [at, field] of this.children.entries()) field.add(cell[at] ?? null);
      this.endNested();
    }
  }

  addNull(): void {
    if (this.#items) this.endNested();
    else if (this.#width === 16) this.#nextSlot(0);
    else if (this.#width > 0) this.addNumber(0);
    else {
      for (const field of this.children) field.addNull();
      this.endNested();
    }
    this.#isNull[this.length - 1] = 1;
  }

  addNumber(value: number): void {
    const at = this.#next();
    const width = this.#width;
    if (this.#isFloat && width === 8) this.#data.setFloat64(at, value, true);
    else if (this.#isFloat) this.#data.setFloat32(at, value, true);
    else if (width === 1) this.#data.setInt8(at, value);
    else if (width === 2) this.#data.setInt16(at, value, true);
    else {
      const word = at >> 2;
      this.#words[word] = value;
      if (width > 4) this.#words[word + 1] = Math.floor(value / 2 ** 32);
      if (width > 8) this.#words.fill(value < 0 ? -1 : 0, word + 2, word + 4);
    }
  }

  addBytes(source: Uint8Array, start: number, end: number): void {
    const length = end - start;
    this.#addString(source, start, length, length > MAX_INLINE_BYTES ? this.#pool.addBytes(source, start, end) : 0);
  }

  endNested(): void {
    const first = this.#itemsBefore(this.length);
    if (!this.#items) this.#next();
    else {
      const at = this.#nextSlot(first);
      this.#data.setUint32(at + 8, this.#items.length - first, true);
    }
  }

  truncate(length: number): void {
    this.length = length;
    this.#lastText = undefined;
    for (const child of this.children) child.truncate(this.#items ? this.#itemsBefore(length) : length);
  }

  /** Fills a fresh vector, and is empty afterwards. */
  moveTo(vector: Vector): void {
    const count = this.length;
    this.#pool.moveTo(vector, this.#data, count);
    if (count * this.#width > 0) duckdb.copy_data_to_vector(vector, 0, this.#data.buffer, 0, count * this.#width);
    writeValidity(vector, this.#isNull.subarray(0, count));
    if (this.#items) {
      duckdb.list_vector_reserve(vector, this.#items.length);
      duckdb.list_vector_set_size(vector, this.#items.length);
      this.#items.moveTo(duckdb.list_vector_get_child(vector));
    } else {
      for (const [at, field] of this.children.entries()) field.moveTo(duckdb.struct_vector_get_child(vector, at));
    }
    this.truncate(0);
  }

  #addBigint(value: bigint): void {
    if (this.#width < 8 || this.#isFloat) this.addNumber(Number(value));
    else {
      const at = this.#next();
      this.#data.setBigInt64(at, value, true);
      if (this.#width > 8) this.#data.setBigInt64(at + 8, value >> 64n, true);
    }
  }

  #addText(text: string): void {
    if (text === this.#lastText) {
      const word = this.#next() >> 2;
      for (let at = 0; at < 4; at++) this.#words[word + at] = this.#words[this.#lastTextWord + at] ?? 0;
      return;
    }
    if (isShortAscii(text)) {
      const at = this.#nextSlot(text.length) + 4;
      for (let index = 0; index < text.length; index++) this.#data.setUint8(at + index, text.charCodeAt(index));
    } else {
      const length = Buffer.byteLength(text);
      const start = this.#pool.addText(text, length);
      this.#addString(this.#pool.bytes, start, length, start);
    }
    this.#lastText = text;
    this.#lastTextWord = (this.length - 1) * 4;
  }

  /** A short string follows its length. A long one has its first four bytes there, and then its place in the pool. */
  #addString(source: Uint8Array, start: number, length: number, startInPool: number): void {
    const at = this.#nextSlot(length);
    const data = this.#data;
    const held = length > MAX_INLINE_BYTES ? 4 : length;
    for (let index = 0; index < held; index++) data.setUint8(at + 4 + index, source[start + index] ?? 0);
    if (held < length) data.setUint32(at + POINTER_AT, startInPool, true);
  }

  /** A list's slot is two 64-bit numbers: the index of its first item, and how many it has. */
  #itemsBefore(index: number): number {
    if (!this.#items || index === 0) return 0;
    return this.#data.getUint32(index * 16 - 16, true) + this.#data.getUint32(index * 16 - 8, true);
  }

  /** Adds 16 bytes that are zero after their first word. */
  #nextSlot(first: number): number {
    const at = this.#next();
    const words = this.#words;
    const word = at >> 2;
    words[word] = first;
    words[word + 1] = 0;
    words[word + 2] = 0;
    words[word + 3] = 0;
    return at;
  }

  /** Adds a value that is not null, and returns where its bytes go. */
  #next(): number {
    if (this.length === this.#isNull.length) {
      this.#isNull = enlarged(this.#isNull);
      this.#data = new DataView(enlarged(new Uint8Array(this.#data.buffer)).buffer);
      this.#words = new Int32Array(this.#data.buffer);
    }
    this.#isNull[this.length] = 0;
    return this.length++ * this.#width;
  }
}

function enlarged(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const larger = new Uint8Array(bytes.length * 2);
  larger.set(bytes);
  return larger;
}

function isShortAscii(text: string): boolean {
  if (text.length > MAX_INLINE_BYTES) return false;
  for (let at = 0; at < text.length; at++) if (text.charCodeAt(at) > 0x7f) return false;
  return true;
}

function writeValidity(vector: Vector, isNull: Uint8Array): void {
  if (!isNull.includes(1)) return;
  const mask = new Uint8Array(validityBytes(isNull.length)).fill(0xff);
  for (let index = 0; index < isNull.length; index++) {
    if (isNull[index]) mask[index >> 3] = (mask[index >> 3] ?? 0) & ~(1 << (index & 7));
  }
  duckdb.vector_ensure_validity_writable(vector);
  duckdb.copy_data_to_vector_validity(vector, 0, mask.buffer, 0, mask.byteLength);
}
