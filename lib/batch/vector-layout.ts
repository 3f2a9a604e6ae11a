import type { DataType } from '../core/types.ts';

/** The most rows that one DuckDB chunk holds. */
export const CHUNK_ROWS = 2048;

/** A string's slot holds its length, and then either the string itself or its first four bytes and a pointer. */
export const SLOT_BYTES = 16;
export const MAX_INLINE_BYTES = 12;
export const POINTER_AT = 8;

/** How many bytes one value takes in a vector of this type. A struct has no data of its own. */
export function widthOf(type: DataType): number {
  switch (type.kind) {
    case 'struct':
      return 0;
    case 'boolean':
    case 'tinyint':
      return 1;
    case 'smallint':
      return 2;
    case 'int':
    case 'float':
    case 'date':
      return 4;
    case 'bigint':
    case 'double':
    case 'timestamp':
      return 8;
    case 'decimal':
      return type.precision <= 4 ? 2 : type.precision <= 9 ? 4 : type.precision <= 18 ? 8 : 16;
    default:
      return 16;
  }
}

/** A validity mask has one bit a row, in 64-bit words. */
export function validityBytes(rowCount: number): number {
  return Math.ceil(rowCount / 64) * 8;
}

/** DuckDB keeps a list or a map as (offset, length) pairs into one child vector of this type. */
export function childType(type: Extract<DataType, { kind: 'array' | 'map' }>): DataType {
  if (type.kind === 'array') return type.element;
  const fields = [
    { name: 'key', type: type.key },
    { name: 'value', type: type.value },
  ];
  return { kind: 'struct', fields, nullable: false };
}
