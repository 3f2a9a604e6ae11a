import { decimalFromText } from './decimal.ts';
import { isRecord } from './json.ts';
import { dateToDays, timestampToMicros } from './time.ts';
import { type DataType, type Field, typeToDdl } from './types.ts';
import { previewValue, valueToJson } from './value-text.ts';

/**
 * A checked value in the form that a table stores. DECIMAL is its unscaled bigint, TIMESTAMP a bigint of microseconds,
 * DATE a number of days, STRUCT an array in field order, and MAP an array of [key, value] pairs.
 */
export type Cell = null | boolean | number | bigint | string | Uint8Array | readonly Cell[];

/** A value that its column cannot hold unchanged. The caller turns it into a bad record. */
export class ValueError extends Error {
  readonly #problem: string;
  #path = '';

  constructor(problem: string) {
    super(problem);
    this.#problem = problem;
  }

  /** Notes the field that holds the value, innermost first. */
  within(field: string): this {
    this.#path = this.#path === '' ? field : `${field}.${this.#path}`;
    this.message = `column "${this.#path}": ${this.#problem}`;
    return this;
  }
}

/** A row has a field that its schema lacks. */
export class UnknownColumnError extends ValueError {}

type Encoder = (value: unknown) => Cell;

/** Makes a function that checks a row from JavaScript and gives its cells. It throws `ValueError`, and never rounds. */
export function rowEncoder(fields: readonly Field[]): (row: unknown) => Cell[] {
  const columns = fields.map(({ name, type }) => ({ name, encode: cellEncoder(type), inherited: name in {} }));
  const names = new Set(fields.map((field) => field.name));
  return (row) => {
    if (!isRecord(row) || row instanceof Promise) throw new ValueError(`${previewValue(row)} is not a row object`);
    for (const name in row) {
      if (!names.has(name)) throw new UnknownColumnError('the schema has no such column').within(name);
    }
    return columns.map(({ name, encode, inherited }) => {
      try {
        return encode(inherited && !Object.hasOwn(row, name) ? null : row[name]);
      } catch (error) {
        throw error instanceof ValueError ? error.within(name) : error;
      }
    });
  };
}

export function cellEncoder(type: DataType): Encoder {
  const convert = converter(type);
  return (value) => {
    if (value === null || value === undefined) {
      if (type.nullable) return null;
      throw new ValueError(NOT_NULLABLE);
    }
    const cell = convert(value);
    if (cell === undefined) throw new ValueError(`${previewValue(value)} does not fit ${typeToDdl(type)}`);
    return cell;
  };
}

export const NOT_NULLABLE = 'it is null or missing, and the column is not nullable';

/** Converts a value that is not null. Undefined means that it does not fit. */
function converter(type: DataType): (value: unknown) => Cell | undefined {
  switch (type.kind) {
    case 'boolean':
      return (value) => (typeof value === 'boolean' ? value : undefined);
    case 'tinyint':
      return integer(8);
    case 'smallint':
      return integer(16);
    case 'int':
      return integer(32);
    case 'bigint':
      return (value) => {
        if (typeof value === 'number') return Number.isSafeInteger(value) ? BigInt(value) : undefined;
        return typeof value === 'bigint' && BigInt.asIntN(64, value) === value ? value : undefined;
      };
    case 'float':
      return (value) =>
        typeof value === 'number' && Number.isFinite(Math.fround(value)) === Number.isFinite(value) ? value : undefined;
    case 'double':
      return (value) => (typeof value === 'number' ? value : undefined);
    case 'decimal':
      return (value) =>
        typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint'
          ? decimalFromText(String(value), type.precision, type.scale)
          : undefined;
    case 'string':
      // Half of a surrogate pair has no UTF-8 form, and would be stored as U+FFFD.
      return (value) => (typeof value === 'string' && !/\p{Surrogate}/u.test(value) ? value : undefined);
    case 'binary':
      return (value) => (value instanceof Uint8Array ? value : undefined);
    case 'date':
      return (value) => (typeof value === 'string' ? dateToDays(value) : undefined);
    case 'timestamp':
      return (value) =>
        value instanceof Date && !Number.isNaN(value.getTime()) ? timestampToMicros(value) : undefined;
    case 'array': {
      const element = cellEncoder(type.element);
      return (value) => (Array.isArray(value) ? Array.from(value, (item) => element(item)) : undefined);
    }
    case 'map':
      return mapConverter(cellEncoder({ ...type.key, nullable: false }), cellEncoder(type.value));
    case 'struct':
      return rowEncoder(type.fields);
  }
}

function integer(bits: number): (value: unknown) => number | undefined {
  const bound = 2 ** (bits - 1);
  return (value) => {
    const number = typeof value === 'bigint' ? Number(value) : value;
    return typeof number === 'number' && Number.isInteger(number) && number >= -bound && number < bound
      ? number
      : undefined;
  };
}

function mapConverter(key: Encoder, item: Encoder): (value: unknown) => Cell | undefined {
  return (value) => {
    const isPlain = isRecord(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value));
    const entries = value instanceof Map ? [...value] : isPlain ? Object.entries(value) : undefined;
    const cells = entries?.map(([name, held]) => [key(name), item(held)]);
    // Keys that differ in JavaScript can be one value of their type, as two Dates or '1' and '1.0' can.
    const keys = cells?.map(([name]) => (typeof name === 'object' ? valueToJson(name) : name));
    if (keys && new Set(keys).size < keys.length) throw new ValueError(`${previewValue(value)} has a key twice`);
    return cells;
  };
}
