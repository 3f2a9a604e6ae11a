import type { ColumnWriter } from '../../../contracts/workspace.ts';
import { ValueError } from '../../../core/cells.ts';
import { isoDays, isoMicros } from '../values/iso-bytes.ts';
import type { ValueOptions } from '../values/options.ts';
import type { ScalarType } from '../values/text-decoder.ts';
import { zoneRule } from '../values/time-zone.ts';
import { type ByteScanner, FALSE, TRUE } from './byte-scanner.ts';
import { jsonValueDecoder } from './decoder.ts';
import { QUOTE } from './scanner.ts';

/** Adds the value at the scanner to a column. After false, the column may hold part of it. */
export type QuickReader = (scanner: ByteScanner, column: ColumnWriter) => boolean;

/** Gives what a column stores for the value at the scanner, or NaN. */
type NumberReader = (scanner: ByteScanner) => number;

const QUOTE_BYTES = Uint8Array.of(QUOTE);
const POWERS_OF_TEN = Array.from({ length: 39 }, (_, power) => Number(`1e${power}`));
const INTEGER_BOUNDS = { tinyint: 2 ** 7, smallint: 2 ** 15, int: 2 ** 31, bigint: 2 ** 53 };

/** Reads a type's usual spellings itself, and hands any other value to the decoder that defines them. */
export function quickScalar(type: ScalarType, options: ValueOptions): QuickReader {
  const decode = jsonValueDecoder(type, options);
  function addDecoded(scanner: ByteScanner, start: number, column: ColumnWriter): boolean {
    scanner.at = start;
    if (!scanner.value()) return false;
    try {
      column.add(decode(scanner.bytes.toString('utf8', start, scanner.at)));
      return true;
    } catch (error) {
      if (error instanceof ValueError) return false;
      throw error;
    }
  }

  if (type.kind === 'string') {
    return (scanner, column) => {
      const start = scanner.at;
      if (!scanner.string() || scanner.hasEscapes) return addDecoded(scanner, start, column);
      column.addBytes(scanner.bytes, start + 1, scanner.at - 1);
      return true;
    };
  }
  const read = numberReader(type, options);
  return (scanner, column) => {
    const start = scanner.at;
    const value = read(scanner);
    if (Number.isNaN(value)) return addDecoded(scanner, start, column);
    column.addNumber(value);
    return true;
  };
}

function numberReader(type: ScalarType, options: ValueOptions): NumberReader {
  switch (type.kind) {
    case 'boolean':
      return (scanner) => (scanner.takeAll(TRUE) ? 1 : scanner.takeAll(FALSE) ? 0 : Number.NaN);
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint':
      return scaledReader(0, INTEGER_BOUNDS[type.kind]);
    case 'decimal':
      return perhapsQuoted(scaledReader(type.scale, Math.min(powerOfTen(type.precision), 2 ** 53)));
    case 'float':
      return floatReader(2 ** -100, 2 ** 24 - 1);
    case 'double':
      return floatReader(Number.MIN_VALUE, 2 ** 53);
    case 'date':
      return (scanner) => {
        const start = scanner.at + 1;
        const isText = options.dateFormat === undefined && scanner.string();
        return isText ? isoDays(scanner.bytes, start, scanner.at - 1) : Number.NaN;
      };
    case 'timestamp':
      return timestampReader(options);
    default:
      return () => Number.NaN;
  }
}

/** Reads a number as a count of 10^-`scale`. */
function scaledReader(scale: number, bound: number): NumberReader {
  return (scanner) =>
    scanner.number() ? below(bound, scanner.unscaled * powerOfTen(scale - scanner.scale)) : Number.NaN;
}

/** Takes zero, and the sizes between the bounds, which neither underflow nor lose a whole number's digits. */
function floatReader(least: number, bound: number): NumberReader {
  return (scanner) => {
    const start = scanner.at;
    if (!scanner.number()) return Number.NaN;
    // Both numbers are exact, so their quotient is the nearest double.
    if (!Number.isNaN(scanner.unscaled)) return below(bound, scanner.unscaled / powerOfTen(scanner.scale));
    const value = Number(scanner.bytes.toString('latin1', start, scanner.at));
    return Math.abs(value) >= least ? below(bound, value) : Number.NaN;
  };
}

/** Amounts of money are often in quotes. */
function perhapsQuoted(read: NumberReader): NumberReader {
  return (scanner) => {
    if (!scanner.takeAll(QUOTE_BYTES)) return read(scanner);
    const value = read(scanner);
    return scanner.takeAll(QUOTE_BYTES) ? value : Number.NaN;
  };
}

function timestampReader({ timestampFormat: format, timeZone = 'UTC' }: ValueOptions): NumberReader {
  const localRule = zoneRule(timeZone);
  const readWhole = scaledReader(0, 2 ** 53);
  return (scanner) => {
    const start = scanner.at + 1;
    if (scanner.peek() === QUOTE) {
      const isText = format === undefined && scanner.string();
      return isText ? isoMicros(scanner.bytes, start, scanner.at - 1, localRule) : Number.NaN;
    }
    // Ten digits and thirteen: from 2001 on.
    const count = readWhole(scanner);
    if (count >= 1e9 && count < 9e9 && (format ?? 'epochSeconds') === 'epochSeconds') return count * 1_000_000;
    return count >= 1e12 && count < 9e12 && (format ?? 'epochMillis') === 'epochMillis' ? count * 1000 : Number.NaN;
  };
}

/** NaN for a negative power. */
function powerOfTen(power: number): number {
  return (power >= 0 ? POWERS_OF_TEN[power] : undefined) ?? Number.NaN;
}

function below(bound: number, value: number): number {
  return Math.abs(value) < bound ? value : Number.NaN;
}
