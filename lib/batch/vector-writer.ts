import duckdb, { type Vector } from '@duckdb/node-bindings';
import type { Cell } from '../core/cells.ts';
import type { DataType } from '../core/types.ts';
import { childType, MAX_INLINE_BYTES, validityBytes, widthOf } from './vector-layout.ts';

/** Fills a fresh vector with cells that have been checked against its type. */
export function writeVector(vector: Vector, type: DataType, cells: readonly Cell[]): void {
  if (cells.length === 0) return;
  writeValidity(vector, cells);
  if (type.kind === 'string' || type.kind === 'binary') {
    writeStrings(vector, cells);
  } else if (type.kind === 'struct') {
    type.fields.forEach((field, at) => {
      const column = cells.map((cell) => itemsOf(cell)[at] ?? null);
      writeVector(duckdb.struct_vector_get_child(vector, at), field.type, column);
    });
  } else if (type.kind === 'array' || type.kind === 'map') {
    writeLists(vector, childType(type), cells);
  } else {
    const width = widthOf(type);
    const view = new DataView(new ArrayBuffer(cells.length * width));
    const write = fixedWriter(view, type, width);
    cells.forEach((cell, index) => {
      if (typeof cell !== 'object') write(index * width, cell);
    });
    duckdb.copy_data_to_vector(vector, 0, view.buffer, 0, view.byteLength);
  }
}

/** A call into DuckDB for each string is slow, and short ones live in the vector itself: those go in one copy. */
function writeStrings(vector: Vector, cells: readonly Cell[]): void {
  const slots = new Uint8Array(cells.length * 16);
  const others: number[] = [];
  cells.forEach((cell, index) => {
    if (cell !== null && !(typeof cell === 'string' && tryInline(slots, index * 16, cell))) others.push(index);
  });
  duckdb.copy_data_to_vector(vector, 0, slots.buffer, 0, slots.byteLength);
  for (const index of others) {
    const cell = cells[index];
    if (typeof cell === 'string') duckdb.vector_assign_string_element(vector, index, cell);
    else if (cell instanceof Uint8Array) duckdb.vector_assign_string_element_len(vector, index, cell);
  }
}

function tryInline(slots: Uint8Array, at: number, text: string): boolean {
  if (text.length > MAX_INLINE_BYTES) return false;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 0x7f) return false;
    slots[at + 4 + index] = code;
  }
  slots[at] = text.length;
  return true;
}

function fixedWriter(
  view: DataView,
  type: DataType,
  width: number,
): (at: number, cell: boolean | number | bigint | string) => void {
  if (type.kind === 'float') return (at, cell) => view.setFloat32(at, Number(cell), true);
  if (type.kind === 'double') return (at, cell) => view.setFloat64(at, Number(cell), true);
  if (width === 1) return (at, cell) => view.setInt8(at, Number(cell));
  if (width === 2) return (at, cell) => view.setInt16(at, Number(cell), true);
  if (width === 4) return (at, cell) => view.setInt32(at, Number(cell), true);
  if (width === 8) return (at, cell) => view.setBigInt64(at, BigInt(cell), true);
  return (at, cell) => {
    view.setBigUint64(at, BigInt.asUintN(64, BigInt(cell)), true);
    view.setBigInt64(at + 8, BigInt(cell) >> 64n, true);
  };
}

function writeLists(vector: Vector, element: DataType, cells: readonly Cell[]): void {
  const entries = new DataView(new ArrayBuffer(cells.length * 16));
  const items: Cell[] = [];
  cells.forEach((cell, index) => {
    const list = itemsOf(cell);
    entries.setUint32(index * 16, items.length, true);
    entries.setUint32(index * 16 + 8, list.length, true);
    for (const item of list) items.push(item);
  });
  duckdb.copy_data_to_vector(vector, 0, entries.buffer, 0, entries.byteLength);
  duckdb.list_vector_reserve(vector, items.length);
  duckdb.list_vector_set_size(vector, items.length);
  writeVector(duckdb.list_vector_get_child(vector), element, items);
}

function writeValidity(vector: Vector, cells: readonly Cell[]): void {
  if (!cells.includes(null)) return;
  const mask = new Uint8Array(validityBytes(cells.length)).fill(0xff);
  cells.forEach((cell, index) => {
    if (cell === null) mask[index >> 3] = (mask[index >> 3] ?? 0) & ~(1 << (index & 7));
  });
  duckdb.vector_ensure_validity_writable(vector);
  duckdb.copy_data_to_vector_validity(vector, 0, mask.buffer, 0, mask.byteLength);
}

function itemsOf(cell: Cell): readonly Cell[] {
  return typeof cell !== 'object' || cell === null || cell instanceof Uint8Array ? [] : cell;
}
