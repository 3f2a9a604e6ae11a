import type { ColumnWriter } from '../../../contracts/workspace.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { DataType, Field } from '../../../core/types.ts';
import type { ValueOptions } from '../values/options.ts';
import { isScalar } from '../values/text-decoder.ts';
import { ByteScanner, NULL } from './byte-scanner.ts';
import { type QuickReader, quickScalar } from './quick-scalars.ts';
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, OPEN_ARRAY, OPEN_OBJECT } from './scanner.ts';

const NULL_START = 0x6e;
const MAX_REMEMBERED_KEYS = 1000;
const MAX_REMEMBERED_KEY_LENGTH = 200;

/** Adds one value to each of the leading columns. False, with nothing added, leaves the record to `jsonDecoder`. */
export type QuickDecoder = (bytes: Buffer, start: number, end: number, columns: readonly ColumnWriter[]) => boolean;

/**
 * Makes a decoder that goes from a record's bytes straight to the columns. It takes only records on which it agrees
 * with `jsonDecoder`, and never says what is wrong with another.
 */
export function quickDecoder(fields: readonly Field[], options: ValueOptions): QuickDecoder {
  const read = objectReader(fields, options);
  const scanner = new ByteScanner();
  return (bytes, start, end, columns) => {
    if (end - start > LIMITS.recordBytes) return false;
    const rowCount = columns[0]?.length ?? 0;
    scanner.start(bytes, start, end);
    if (read(scanner, columns, rowCount) && scanner.isAtEnd()) return true;
    for (const column of columns) column.truncate(rowCount);
    return false;
  };
}

function valueReader(type: DataType, options: ValueOptions): QuickReader {
  const read = presentReader(type, options);
  const { nullable } = type;
  // Looking for a null also steps over the space before the value.
  return (scanner, column) => {
    if (scanner.peek() !== NULL_START || !scanner.takeAll(NULL)) return read(scanner, column);
    column.addNull();
    return nullable;
  };
}

function presentReader(type: DataType, options: ValueOptions): QuickReader {
  if (isScalar(type)) return quickScalar(type, options);
  if (type.kind === 'struct') {
    const read = objectReader(type.fields, options);
    return (scanner, column) => read(scanner, column.children, column.length) && ended(column);
  }
  if (type.kind === 'array') {
    const readItem = valueReader(type.element, options);
    return listReader(OPEN_ARRAY, CLOSE_ARRAY, () => readItem);
  }
  if (type.key.kind !== 'string') return () => false;
  const readValue = valueReader(type.value, options);
  return listReader(OPEN_OBJECT, CLOSE_OBJECT, () => entryReader(readValue));
}

function listReader(open: number, close: number, newItemReader: () => QuickReader): QuickReader {
  return (scanner, column) => {
    const [items] = column.children;
    if (!items || !scanner.enter(open)) return false;
    if (scanner.leave(close)) return ended(column);
    const readItem = newItemReader();
    do {
      if (!readItem(scanner, items)) return false;
    } while (scanner.take(COMMA));
    return scanner.leave(close) && ended(column);
  };
}

/** Reads the entries of one MAP. */
function entryReader(readValue: QuickReader): QuickReader {
  const seen = new Set<string>();
  return (scanner, entries) => {
    const [keys, values] = entries.children;
    const key = plainKey(scanner);
    if (!keys || !values || key === undefined || seen.has(key)) return false;
    seen.add(key);
    keys.add(key);
    return scanner.take(COLON) && readValue(scanner, values) && ended(entries);
  };
}

interface Key {
  /** With its quotes and the colon. */
  readonly bytes: Uint8Array;
  /** Its column, or -1 for a key that is left out. */
  readonly at: number;
  readonly read: QuickReader | undefined;
  /** The key that followed it last time. Records mostly repeat their order, so no text has to be made for a key. */
  next: Key | undefined;
}

/** `rowCount` is how many values each column held before this object. */
type ObjectReader = (scanner: ByteScanner, columns: readonly ColumnWriter[], rowCount: number) => boolean;

function objectReader(fields: readonly Field[], options: ValueOptions): ObjectReader {
  const keyFor = (name: string, at = -1, read?: QuickReader): Key => {
    return { bytes: Buffer.from(`${JSON.stringify(name)}:`), at, read, next: undefined };
  };
  const keys = new Map(fields.map(({ name, type }, at) => [name, keyFor(name, at, valueReader(type, options))]));
  const foldedNames = new Set(fields.map(({ name }) => name.toLowerCase()));
  const beforeFirst = keyFor('');

  /** Steps over a key and its colon. Undefined also for a column's name in another case. */
  function keyAfter(previous: Key, scanner: ByteScanner): Key | undefined {
    scanner.peek();
    if (previous.next && scanner.takeAll(previous.next.bytes)) return previous.next;
    const name = plainKey(scanner);
    if (name === undefined || !scanner.take(COLON)) return undefined;
    if (!keys.has(name)) {
      if (foldedNames.has(name.toLowerCase())) return undefined;
      if (keys.size >= fields.length + MAX_REMEMBERED_KEYS || name.length > MAX_REMEMBERED_KEY_LENGTH)
        return keyFor(name);
      keys.set(name, keyFor(name));
    }
    previous.next = keys.get(name);
    return previous.next;
  }

  function addMissing(columns: readonly ColumnWriter[], rowCount: number): boolean {
    return fields.every(({ type }, at) => {
      if (columns[at]?.length !== rowCount) return true;
      columns[at].addNull();
      return type.nullable;
    });
  }

  return (scanner, columns, rowCount) => {
    if (!scanner.enter(OPEN_OBJECT)) return false;
    if (scanner.leave(CLOSE_OBJECT)) return addMissing(columns, rowCount);
    let found = 0;
    let key: Key | undefined = beforeFirst;
    do {
      key = keyAfter(key, scanner);
      if (!key) return false;
      if (key.read) {
        const column = columns[key.at];
        if (column?.length !== rowCount || !key.read(scanner, column)) return false;
        found++;
      } else if (!scanner.value()) return false;
    } while (scanner.take(COMMA));
    return scanner.leave(CLOSE_OBJECT) && (found === fields.length || addMissing(columns, rowCount));
  };
}

/** Undefined for one with escapes. */
function plainKey(scanner: ByteScanner): string | undefined {
  scanner.peek();
  const start = scanner.at + 1;
  return scanner.string() && !scanner.hasEscapes ? scanner.bytes.toString('utf8', start, scanner.at - 1) : undefined;
}

function ended(column: ColumnWriter): true {
  column.endNested();
  return true;
}
