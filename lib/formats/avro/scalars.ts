import { type Cell, cellEncoder, ValueError } from '../../core/cells.ts';
import { decimalToText } from '../../core/decimal.ts';
import { dateFromDays, timestampFromMicros, timestampToText } from '../../core/time.ts';
import { type DataType, typeToDdl } from '../../core/types.ts';
import { textDecoder, type ValueOptions } from '../read/json.ts';
import { recordText } from '../read/record-text.ts';
import type { AvroInput } from './input.ts';
import type { AvroType } from './schema.ts';

export type Reader<T = Cell> = (input: AvroInput) => T;

type Scalar = Exclude<AvroType, { kind: 'array' | 'map' | 'union' | 'record' }>;

/** As far from 1970 as a Date reaches. */
const MAX_DAYS = 100_000_000;
const MAX_MICROS = 8_640_000_000_000_000_000n;
/** Well above the 16 bytes and 38 digits that a column can hold, and low enough that refusing takes no time. */
const MAX_DECIMAL_BYTES = 256;
const MAX_DECIMAL_SCALE = 1000;

/**
 * Reads a value that is not null into a column. Where the two types differ, the value goes through its text, and so
 * fits exactly when it would in JSON.
 */
export function scalarReader(writer: Scalar, type: DataType, options: ValueOptions): Reader {
  const viaText = (read: Reader<string>): Reader => {
    // Digits or a symbol could pass for base64.
    if (type.kind === 'binary') return mismatch(writer.kind, type);
    if (type.kind === 'string') return read;
    const decode = textDecoder(type, options);
    return (input) => decode(read(input));
  };
  if (writer.kind === 'enum') return viaText((input) => input.choice(writer.symbols));
  const readBytes: Reader<Buffer> = (input) => (writer.kind === 'fixed' ? input.fixed(writer.size) : input.bytes());
  switch (writer.kind) {
    case 'bytes':
    case 'fixed':
    case 'string':
      if (writer.logicalType === 'decimal' && writer.kind !== 'string') {
        return viaText((input) => decimalText(readBytes(input), writer.scale ?? 0));
      }
      if (type.kind === 'binary') return readBytes;
      if (writer.logicalType === 'uuid' && writer.kind === 'fixed')
        return viaText((input) => uuidText(readBytes(input)));
      return viaText((input) => recordText(readBytes(input)));
    case 'float':
    case 'double': {
      const read: Reader<number> = (input) => (writer.kind === 'float' ? input.float() : input.double());
      return type.kind === 'double' || type.kind === writer.kind ? read : viaText((input) => String(read(input)));
    }
    case 'int':
    case 'long':
      return (
        timeReader(writer, type, options) ??
        integerReader(writer.kind, type) ??
        viaText((input) => String(input.long()))
      );
    default:
      return type.kind === 'boolean' ? (input) => input.boolean() : viaText((input) => String(input.boolean()));
  }
}

export function mismatch(writer: string, type: DataType): Reader<never> {
  return () => {
    throw new ValueError(`an Avro ${writer} does not fit ${typeToDdl(type)}`);
  };
}

function integerReader(kind: 'int' | 'long', type: DataType): Reader | undefined {
  if (!['tinyint', 'smallint', 'int', 'bigint'].includes(type.kind)) return undefined;
  const encode = cellEncoder(type);
  return (input) => encode(kind === 'int' ? input.int() : input.long());
}

/** A date or an instant read into a number's column gives the number as it was written. */
function timeReader(
  { logicalType = '' }: { readonly logicalType?: string },
  type: DataType,
  options: ValueOptions,
): Reader | undefined {
  if (type.kind !== 'date' && type.kind !== 'timestamp' && type.kind !== 'string') return undefined;
  // The spelling is ours here, so the user's patterns do not apply.
  const decode = textDecoder(type, { timeZone: options.timeZone });
  if (logicalType === 'date') {
    return (input) => {
      const days = input.int();
      if (Math.abs(days) > MAX_DAYS) throw new ValueError(`${days} days from 1970 do not fit DATE`);
      return type.kind === 'date' ? days : decode(dateFromDays(days));
    };
  }
  const [, local, unit] = /^(local-)?timestamp-(millis|micros|nanos)$/.exec(logicalType) ?? [];
  if (unit === undefined) {
    return logicalType.startsWith('time-') && type.kind !== 'string' ? mismatch('time of day', type) : undefined;
  }
  const isAsWritten = type.kind === 'timestamp' && (!local || options.timeZone === undefined);
  return (input) => {
    const micros = toMicros(BigInt(input.long()), unit, options);
    return isAsWritten ? micros : decode(timestampToText(timestampFromMicros(micros)).slice(0, local ? -1 : undefined));
  };
}

function toMicros(count: bigint, unit: string, { truncateNanos }: ValueOptions): bigint {
  if (unit === 'nanos') {
    const nanos = ((count % 1000n) + 1000n) % 1000n;
    if (nanos === 0n || truncateNanos) return (count - nanos) / 1000n;
    throw new ValueError(`${count} nanos has digits below a microsecond. Set truncateNanos to drop them`);
  }
  const micros = unit === 'millis' ? count * 1000n : count;
  if (micros > MAX_MICROS || micros < -MAX_MICROS) throw new ValueError(`${count} ${unit} do not fit TIMESTAMP`);
  return micros;
}

function decimalText(bytes: Buffer, scale: number): string {
  if (bytes.length === 0 || bytes.length > MAX_DECIMAL_BYTES || scale > MAX_DECIMAL_SCALE) {
    throw new ValueError(`a decimal of ${bytes.length} bytes and scale ${scale} cannot be read`);
  }
  return decimalToText(BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`)), scale);
}

function uuidText(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
