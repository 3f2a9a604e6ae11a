import type { Cell } from '../../../core/cells.ts';
import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import { StreamKind } from '../spec.ts';
import type { Column } from './columns.ts';
import type { NextCell, ReadContext } from './context.ts';
import { decimalReader } from './decimals.ts';
import { binaryReader, stringReader } from './strings.ts';
import { dateReader, timestampReader } from './times.ts';

/** A column has a value, or a null, only where its parent has a value. */
export function cellReader(column: Column, context: ReadContext): NextCell {
  if (column.type.kind !== 'string' && context.stripe.dictionarySize(column) !== undefined) {
    throw damaged(`the column "${column.path}" has a dictionary, and is no string`);
  }
  const presence = context.stripe.presence(column);
  const next = valueReader(column, context);
  return presence ? () => (presence.next() ? next() : null) : next;
}

function valueReader(column: Column, context: ReadContext): NextCell {
  const { stripe } = context;
  switch (column.type.kind) {
    case 'boolean': {
      const booleans = stripe.booleans(column, StreamKind.data);
      return () => booleans.next();
    }
    case 'tinyint': {
      const bytes = stripe.bytes(column, StreamKind.data);
      return () => (bytes.next() << 24) >> 24;
    }
    case 'smallint':
      return integerReader(column, context, 16);
    case 'int':
      return integerReader(column, context, 32);
    case 'bigint': {
      const integers = stripe.integers(column, StreamKind.data, 'signed');
      return () => integers.nextBigint();
    }
    case 'float':
      return floatReader(column, context, 4);
    case 'double':
      return floatReader(column, context, 8);
    case 'decimal':
      return decimalReader(column, column.type, context);
    case 'string':
      return stringReader(column, context);
    case 'binary':
      return binaryReader(column, context);
    case 'date':
      return dateReader(column, context);
    case 'timestamp':
      return timestampReader(column, context);
    case 'struct':
      return structReader(column, context);
    case 'array':
      return listReader(column, context, elementReader(column, context));
    case 'map': {
      const entries = listReader(column, context, structReader(column, context));
      return () => checkKeys(entries());
    }
  }
}

function integerReader(column: Column, { stripe }: ReadContext, bits: number): NextCell {
  const integers = stripe.integers(column, StreamKind.data, 'signed');
  const bound = 2 ** (bits - 1);
  return () => {
    const value = integers.next();
    if (value < -bound || value >= bound) throw damaged(`${value} does not fit ${bits} bits`);
    return value;
  };
}

function floatReader(column: Column, { stripe }: ReadContext, byteCount: 4 | 8): NextCell {
  const input = stripe.raw(column, StreamKind.data);
  return () => {
    const at = input.claim(byteCount);
    return byteCount === 4 ? input.block.readFloatLE(at) : input.block.readDoubleLE(at);
  };
}

function structReader(column: Column, context: ReadContext): () => Cell[] {
  const fields = column.children.map((child) => cellReader(child, context));
  return () => {
    context.budget.spend(fields.length);
    return fields.map((next) => next());
  };
}

function elementReader({ children: [element], path }: Column, context: ReadContext): NextCell {
  if (!element) throw damaged(`the list "${path}" has no element type`);
  return cellReader(element, context);
}

function listReader<Item>(column: Column, { stripe, budget }: ReadContext, next: () => Item): () => Item[] {
  const lengths = stripe.integers(column, StreamKind.length, 'unsigned');
  return () => {
    const items: Item[] = [];
    for (let left = budget.spend(lengths.next()); left > 0; left--) items.push(next());
    return items;
  };
}

/** ORC allows what a MAP does not. Dropping such an entry would lose data silently. */
function checkKeys(entries: Cell[][]): Cell[][] {
  const seen = new Set<Cell>();
  for (const [key = null] of entries) {
    if (key === null) throw unsupported('has a map with a null key', LEAVE_OUT);
    seen.add(typeof key === 'object' ? JSON.stringify(key, exactly) : key);
  }
  if (seen.size < entries.length) throw unsupported('has a map with the same key twice', LEAVE_OUT);
  return entries;
}

/** JSON has no bigint, and writes NaN and the infinities as null. */
function exactly(_name: string, value: unknown): unknown {
  return typeof value === 'bigint' || typeof value === 'number' ? String(value) : value;
}
