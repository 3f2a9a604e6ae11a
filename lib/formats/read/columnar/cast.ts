import { type Cell, NOT_NULLABLE, ValueError } from '../../../core/cells.ts';
import { decimalToText } from '../../../core/decimal.ts';
import { dateFromDays, timestampFromMicros, timestampToText } from '../../../core/time.ts';
import { type DataType, type Field, typeToDdl } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import { textDecoder } from '../json/decoder.ts';
import { type InputFile, needsOption } from '../reader.ts';
import { recordText } from '../record-text.ts';
import type { ValueOptions } from '../values/options.ts';
import { isScalar, misfit, type ScalarType } from '../values/text-decoder.ts';

type Caster = (cell: Cell) => Cell;

/** The index of the field with this name: in the same case if there is one, else in any. -1 when there is none. */
export function indexByName(names: readonly string[], name: string): number {
  const exact = names.indexOf(name);
  return exact >= 0 ? exact : names.findIndex((other) => other.toLowerCase() === name.toLowerCase());
}

/**
 * Makes a function from a file's rows to the schema's, matching fields by name at every depth. A field that the file
 * lacks is null. The function throws `ValueError` for a value that would change.
 */
export function rowCaster(
  stored: readonly Field[],
  wanted: readonly Field[],
  file: InputFile,
  options: ValueOptions,
): (cells: readonly Cell[]) => Cell[] {
  function fieldsCaster(from: readonly Field[], to: readonly Field[], path: string): (cell: Cell) => Cell[] {
    const names = from.map(({ name }) => name);
    const columns = to.map(({ name, type }) => {
      const at = indexByName(names, name);
      return { name, at, cast: caster(from[at]?.type ?? type, type, `${path}${name}`) };
    });
    const lacking = to.find(({ type }, at) => !type.nullable && columns[at]?.at === -1);
    if (lacking || columns.every(({ at }) => at < 0)) {
      const name = `${path}${(lacking ?? to[0])?.name}`;
      throw needsOption(
        file,
        `it has no column "${name}". Correct the schema, or leave the file out with pathGlobFilter.`,
      );
    }
    return (cell) =>
      columns.map(({ name, at, cast }) => {
        try {
          return cast(itemsOf(cell)[at] ?? null);
        } catch (error) {
          throw error instanceof ValueError ? error.within(name) : error;
        }
      });
  }

  function caster(from: DataType, to: DataType, path: string): Caster {
    const cast = presentCaster(from, to, path);
    return (cell) => {
      if (cell !== null) return cast(cell);
      if (to.nullable) return null;
      throw new ValueError(NOT_NULLABLE);
    };
  }

  function presentCaster(from: DataType, to: DataType, path: string): Caster {
    if (from.kind === 'struct' && to.kind === 'struct') return fieldsCaster(from.fields, to.fields, `${path}.`);
    if (from.kind === 'array' && to.kind === 'array') {
      const cast = caster(from.element, to.element, path);
      return (cell) => itemsOf(cell).map(cast);
    }
    if (from.kind === 'map' && to.kind === 'map') {
      return mapCaster(caster(from.key, { ...to.key, nullable: false }, path), caster(from.value, to.value, path));
    }
    // A column of only nulls is often stored under some scalar type, so a scalar is judged value by value.
    if (isScalar(from)) return scalarCaster(from, to, options);
    throw needsOption(file, `its column "${path}" is ${typeToDdl(from)}, not ${typeToDdl(to)}. Correct the schema.`);
  }

  return fieldsCaster(stored, wanted, '');
}

function mapCaster(castKey: Caster, castValue: Caster): Caster {
  return (cell) => {
    const entries = itemsOf(cell).map(itemsOf);
    const cast = entries.map(([key = null, value = null]) => [castKey(key), castValue(value)]);
    if (new Set(cast.map(([key]) => key)).size < cast.length) throw new ValueError('a key of the MAP appears twice');
    return cast;
  };
}

/** Between unlike types a value goes through its exact text, so that it is judged as it would be in a CSV file. */
function scalarCaster(from: ScalarType, to: DataType, options: ValueOptions): Caster {
  if (typeToDdl(from) === typeToDdl(to) || (from.kind === 'float' && to.kind === 'double')) return (cell) => cell;
  if (from.kind === 'string' && to.kind === 'binary') return (cell) => Buffer.from(String(cell));
  const isTime = from.kind === 'date' || from.kind === 'timestamp';
  const decode = textDecoder(to, isTime ? {} : options);
  const isRounding = (to.kind === 'float' || to.kind === 'double') && from.kind !== 'string';
  return (cell) => {
    const text = cellText(from, cell);
    const cast = decode(text);
    if (isRounding && !readsBack(text, from, Number(cast), cell)) throw misfit(previewValue(text), to);
    return cast;
  };
}

function readsBack(text: string, from: ScalarType, number: number, cell: Cell): boolean {
  if (from.kind === 'double') return Object.is(number, cell);
  const digits = text.replace(/[-.]/g, '').replace(/^0+|0+$/g, '');
  return (
    digits === '' ||
    Math.abs(number)
      .toExponential(digits.length - 1)
      .replace(/\.|e.*/g, '') === digits
  );
}

export function cellText(type: ScalarType, cell: Cell): string {
  if (cell instanceof Uint8Array) return recordText(cell);
  if (type.kind === 'date') return dateFromDays(Number(cell));
  if (typeof cell === 'bigint' && type.kind === 'timestamp') return timestampToText(timestampFromMicros(cell));
  if (typeof cell === 'bigint' && type.kind === 'decimal') return decimalToText(cell, type.scale);
  return String(cell);
}

export function itemsOf(cell: Cell): readonly Cell[] {
  return typeof cell !== 'object' || cell === null || cell instanceof Uint8Array ? [] : cell;
}
