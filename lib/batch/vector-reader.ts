import duckdb, { type Vector } from '@duckdb/node-bindings';
import type { ByteSpan } from '../contracts/workspace.ts';
import { decimalToText } from '../core/decimal.ts';
import { dateFromDays, timestampFromMicros } from '../core/time.ts';
import type { DataType, Value } from '../core/types.ts';
import { bytesReader, type IsLive, spanReader, stringReader } from './string-reader.ts';
import { SLOT_BYTES, validityBytes, widthOf } from './vector-layout.ts';

type Reader = (index: number) => Value;

/** Copies a vector's values out of DuckDB's memory, in the form that a callback sees. */
export function readVector(vector: Vector, type: DataType, rowCount: number): Value[] {
  const read = reader(vector, type, rowCount, true);
  const values = new Array<Value>(rowCount);
  for (let index = 0; index < rowCount; index++) values[index] = read(index);
  return values;
}

/** Finds a STRING or BINARY vector's values in DuckDB's memory. */
export function readSpans(vector: Vector, rowCount: number): (index: number) => ByteSpan | null {
  const isValid = validityOf(vector, rowCount) ?? (() => true);
  const read = spanReader(duckdb.vector_get_data(vector, rowCount * SLOT_BYTES), isValid);
  return (index) => (isValid(index) ? read(index) : null);
}

/** Undefined when no value is null. */
function validityOf(vector: Vector, rowCount: number): IsLive | undefined {
  const validity: Uint8Array | null = duckdb.vector_get_validity(vector, validityBytes(rowCount));
  return validity ? (index) => (((validity[index >> 3] ?? 0) >> (index & 7)) & 1) === 1 : undefined;
}

/** Reads on demand: the slots under a null parent hold stale pointers, and must never be followed. */
function reader(vector: Vector, type: DataType, rowCount: number, isTopLevel = false): Reader {
  if (rowCount === 0) return () => null;
  const isValid = validityOf(vector, rowCount);
  const read = valueReader(vector, type, rowCount, isTopLevel ? (isValid ?? (() => true)) : () => false);
  return isValid ? (index) => (isValid(index) ? read(index) : null) : read;
}

function valueReader(vector: Vector, type: DataType, rowCount: number, isLive: IsLive): Reader {
  if (type.kind === 'struct') {
    const fields = type.fields.map(({ name, type: inner }, at) => ({
      name,
      read: reader(duckdb.struct_vector_get_child(vector, at), inner, rowCount),
    }));
    return (index) => Object.fromEntries(fields.map(({ name, read }) => [name, read(index)]));
  }
  const width = widthOf(type);
  const data = duckdb.vector_get_data(vector, rowCount * width);
  const view = new DataView(data.buffer, data.byteOffset, data.byteLength);
  const slice = <T>(index: number, read: (child: number) => T): T[] => {
    const offset = view.getUint32(index * 16, true);
    return Array.from({ length: view.getUint32(index * 16 + 8, true) }, (_, at) => read(offset + at));
  };
  switch (type.kind) {
    case 'boolean':
      return (index) => view.getUint8(index) !== 0;
    case 'tinyint':
      return (index) => view.getInt8(index);
    case 'smallint':
      return (index) => view.getInt16(index * 2, true);
    case 'int':
      return (index) => view.getInt32(index * 4, true);
    case 'bigint':
      return (index) => view.getBigInt64(index * 8, true);
    case 'float':
      return (index) => view.getFloat32(index * 4, true);
    case 'double':
      return (index) => view.getFloat64(index * 8, true);
    case 'date':
      return (index) => dateFromDays(view.getInt32(index * 4, true));
    case 'timestamp':
      return (index) => timestampFromMicros(view.getBigInt64(index * 8, true));
    case 'decimal':
      return (index) => decimalToText(unscaled(view, index * width, width), type.scale);
    case 'string':
      return stringReader(data, isLive);
    case 'binary':
      return bytesReader(data, isLive);
    case 'array': {
      const element = reader(duckdb.list_vector_get_child(vector), type.element, duckdb.list_vector_get_size(vector));
      return (index) => slice(index, element);
    }
    case 'map': {
      const [entries, size] = [duckdb.list_vector_get_child(vector), duckdb.list_vector_get_size(vector)];
      const key = reader(duckdb.struct_vector_get_child(entries, 0), type.key, size);
      const value = reader(duckdb.struct_vector_get_child(entries, 1), type.value, size);
      return (index) => new Map(slice(index, (child) => [key(child), value(child)] as const));
    }
  }
}

function unscaled(view: DataView, at: number, width: number): number | bigint {
  if (width === 2) return view.getInt16(at, true);
  if (width === 4) return view.getInt32(at, true);
  if (width === 8) return view.getBigInt64(at, true);
  return (view.getBigInt64(at + 8, true) << 64n) | view.getBigUint64(at, true);
}
