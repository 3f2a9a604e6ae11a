import { type Cell, NOT_NULLABLE, ValueError } from '../../../core/cells.ts';
import { type DataType, type Field, typeToDdl } from '../../../core/types.ts';
import { previewValue, printable } from '../../../core/value-text.ts';
import { recordText } from '../record-text.ts';
import type { ValueOptions } from '../values/options.ts';
import { isScalar, misfit, type ScalarType, scalarDecoder } from '../values/text-decoder.ts';
import { CLOSE_ARRAY, CLOSE_OBJECT, JsonScanner, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from './scanner.ts';

type Reader<T = Cell> = (scanner: JsonScanner) => T;

/**
 * Makes the decoder that defines what a JSON record means. It gives the cells of `fields`, and throws `ValueError`,
 * naming the column and the value, where one would change. Keys that `fields` lacks are left out.
 */
export function jsonDecoder(fields: readonly Field[], options: ValueOptions): (bytes: Uint8Array) => Cell[] {
  const read = objectReader(fields, options);
  return (bytes) => {
    const text = recordText(bytes);
    const scanner = new JsonScanner(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
    if (scanner.peek() !== OPEN_OBJECT) throw new ValueError(`${previewValue(text)} is not a JSON object`);
    const cells = read(scanner);
    scanner.end();
    return cells;
  };
}

/** Reads a value that is known to be JSON. */
export function jsonValueDecoder(type: DataType, options: ValueOptions): (json: string) => Cell {
  const read = valueReader(type, options);
  return (json) => read(new JsonScanner(json));
}

/** Reads one value from text, such as a CSV cell or a folder's name. An ARRAY, a MAP or a STRUCT is read as JSON. */
export function textDecoder(type: DataType, options: ValueOptions): (text: string) => Cell {
  if (isScalar(type)) return scalarDecoder(type, options);
  const read = valueReader(type, options);
  return (text) => {
    const scanner = new JsonScanner(text);
    try {
      const cell = read(scanner);
      scanner.end();
      return cell;
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw new ValueError(`${previewValue(text)} does not fit ${typeToDdl(type)} (${error.message})`);
    }
  };
}

function valueReader(type: DataType, options: ValueOptions): Reader {
  const read = isScalar(type) ? scalarReader(type, options) : nestedReader(type, options);
  return (scanner) => {
    if (!scanner.takeNull()) return read(scanner);
    if (type.nullable) return null;
    throw new ValueError(NOT_NULLABLE);
  };
}

function scalarReader(type: ScalarType, options: ValueOptions): Reader {
  if (type.kind === 'string')
    return (scanner) => (scanner.peek() === QUOTE ? whole(scanner.string()) : scanner.source());
  const decode = scalarDecoder(type, options);
  // As in Spark, a small number counts seconds.
  const takesSeconds = type.kind === 'timestamp' && options.timestampFormat === undefined;
  return (scanner) => {
    if (scanner.peek() === QUOTE) return decode(scanner.string());
    const source = scanner.source();
    if (type.kind === 'binary') throw misfit(shorten(source), type);
    return takesSeconds && /^-?\d{1,7}$/.test(source) ? BigInt(source) * 1_000_000n : decode(source);
  };
}

function nestedReader(type: Exclude<DataType, ScalarType>, options: ValueOptions): Reader {
  const open = type.kind === 'array' ? OPEN_ARRAY : OPEN_OBJECT;
  let read: Reader;
  if (type.kind === 'struct') read = objectReader(type.fields, options);
  else if (type.kind === 'array') read = arrayReader(valueReader(type.element, options));
  else read = mapReader(textDecoder(type.key, options), valueReader(type.value, options));
  return (scanner) => {
    if (scanner.peek() !== open) throw misfit(shorten(scanner.source()), type);
    return read(scanner);
  };
}

function arrayReader(readItem: Reader): Reader {
  return (scanner) => {
    const items: Cell[] = [];
    for (let more = scanner.enter(CLOSE_ARRAY); more; more = scanner.next(CLOSE_ARRAY)) items.push(readItem(scanner));
    return items;
  };
}

function mapReader(decodeKey: (text: string) => Cell, readItem: Reader): Reader {
  return (scanner) => {
    const entries = new Map<Cell, Cell>();
    for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.next(CLOSE_OBJECT)) {
      const text = whole(scanner.key());
      const key = decodeKey(text);
      // Bytes and lists are not equal as keys of a Map, so those are compared as text.
      const identity = typeof key === 'object' ? text : key;
      if (entries.has(identity)) throw new ValueError(`the key ${previewValue(text)} appears twice`);
      entries.set(identity, [key, readItem(scanner)]);
    }
    return [...entries.values()];
  };
}

interface Column extends Field {
  readonly at: number;
  readonly read: Reader;
}

/** A key in another case fills its column only when no key is spelled as the column is. */
function objectReader(fields: readonly Field[], options: ValueOptions): Reader<Cell[]> {
  const columns = fields.map((field, at): Column => ({ ...field, at, read: valueReader(field.type, options) }));
  const byName = new Map(columns.map((column) => [column.name, column]));
  const byFoldedName = new Map(columns.map((column) => [column.name.toLowerCase(), column]));
  return (scanner) => {
    const cells: (Cell | undefined)[] = new Array(columns.length);
    let others: Map<Column, string[]> | undefined;
    for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.next(CLOSE_OBJECT)) {
      const key = scanner.key();
      const column = byName.get(key);
      if (column) {
        if (cells[column.at] !== undefined) throw repeated(column);
        cells[column.at] = readColumn(column, scanner);
        continue;
      }
      const source = scanner.source();
      const similar = byFoldedName.get(key.toLowerCase());
      if (!similar) continue;
      others ??= new Map();
      others.set(similar, [source, ...(others.get(similar) ?? []).slice(0, 1)]);
    }
    return columns.map((column) => {
      const cell = cells[column.at];
      if (cell !== undefined) return cell;
      const [source = 'null', second] = others?.get(column) ?? [];
      if (second !== undefined) throw repeated(column);
      return readColumn(column, new JsonScanner(source));
    });
  };
}

function readColumn(column: Column, scanner: JsonScanner): Cell {
  try {
    return column.read(scanner);
  } catch (error) {
    throw error instanceof ValueError ? error.within(column.name) : error;
  }
}

function repeated(column: Column): ValueError {
  return new ValueError('its key appears twice').within(column.name);
}

/** An escape can spell half of a surrogate pair, which has no UTF-8 form. */
function whole(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw new ValueError(`${previewValue(text)} holds half of a surrogate pair`);
  return text;
}

function shorten(source: string): string {
  return printable(source.length > 80 ? `${source.slice(0, 80)}...` : source);
}
