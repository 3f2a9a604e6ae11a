import { type Cell, ValueError } from '../../../core/cells.ts';
import { decimalFromText } from '../../../core/decimal.ts';
import { type DataType, typeToDdl } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import { floatParser, integerParser, parseBigint } from './numbers.ts';
import type { ValueOptions } from './options.ts';
import { dateParser, timestampParser } from './times.ts';

export type ScalarType = Exclude<DataType, { kind: 'array' | 'map' | 'struct' }>;

const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((word) => [word, true] as const),
  ...['false', 'f', 'no', 'n', '0'].map((word) => [word, false] as const),
]);

export function isScalar(type: DataType): type is ScalarType {
  return type.kind !== 'array' && type.kind !== 'map' && type.kind !== 'struct';
}

export function misfit(shown: string, type: DataType): ValueError {
  return new ValueError(`${shown} does not fit ${typeToDdl(type)}`);
}

/** Reads one value, and throws `ValueError` where it would change. Space around anything but a STRING is ignored. */
export function scalarDecoder(type: ScalarType, options: ValueOptions): (text: string) => Cell {
  if (type.kind === 'string') return (text) => text;
  const parse = parser(type, options);
  return (text) => {
    const cell = parse(text.trim());
    if (cell === undefined) throw misfit(previewValue(text), type);
    return cell;
  };
}

function parser(type: ScalarType, options: ValueOptions): (text: string) => Cell | undefined {
  switch (type.kind) {
    case 'boolean':
      return (text) => BOOLEANS.get(text.toLowerCase());
    case 'tinyint':
      return integerParser(8);
    case 'smallint':
      return integerParser(16);
    case 'int':
      return integerParser(32);
    case 'bigint':
      return parseBigint;
    case 'float':
    case 'double':
      return floatParser(type.kind);
    case 'decimal':
      return (text) => decimalFromText(text, type.precision, type.scale);
    case 'date':
      return dateParser(options);
    case 'timestamp':
      return timestampParser(options);
    default:
      return parseBase64;
  }
}

/** Node skips what is not base64, so the bytes are encoded again and compared. */
function parseBase64(text: string): Uint8Array | undefined {
  const bytes = Buffer.from(text, 'base64');
  const unpadded = text
    .replace(/={1,2}$/, '')
    .replaceAll('+', '-')
    .replaceAll('/', '_');
  return bytes.toString('base64url') === unpadded ? bytes : undefined;
}
