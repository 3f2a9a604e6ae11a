import { literal } from '../../../batch/sql.ts';
import type { DataType } from '../../../core/types.ts';
import { textSql } from '../../../formats/write/json.ts';
import { isNested } from '../../../formats/write/scalar-text.ts';
import { type Column, integerRange } from '../client/table-info.ts';
import { isRepeatedSql, type TimeZone, UTC, wallClockSql } from '../client/time-zone.ts';

/**
 * How a value of the batch goes into a column, in DuckDB's SQL. Even in strict mode, MySQL rounds decimals and seconds,
 * narrows doubles, pads and trims strings and bends enums with no error, so `fits` must rule all of that out.
 */
export interface Conversion {
  /** What is sent: a number, text, text that needs no escaping, or a BLOB. */
  readonly form: 'number' | 'text' | 'plain' | 'bytes';
  /** Only evaluated where `fits` is true. */
  readonly value: string;
  /** True when the column holds the value unchanged. Undefined when it always does. */
  readonly fits?: string;
}

/** Undefined when the column is of no use for such values. */
export function conversionOf(type: DataType, value: string, column: Column, zone: TimeZone): Conversion | undefined {
  const range = integerRange(column);
  if (type.kind === column.kind && range && !column.isUnsigned) return { form: 'number', value };
  if (range) return toExactNumber(type, value, 0, (number) => `${number} BETWEEN ${range[0]} AND ${range[1]}`);
  switch (column.kind) {
    case 'bit':
      return toExactNumber(
        type,
        value,
        0,
        (number) => `${number} BETWEEN 0 AND ${2n ** BigInt(column.precision) - 1n}`,
      );
    case 'year':
      return toExactNumber(type, value, 0, (number) => `${number} BETWEEN 1901 AND 2155`);
    case 'decimal':
      return toDecimal(type, value, column);
    case 'float':
    case 'double':
      return toFloating(type, value, column);
    case 'date':
    case 'datetime':
    case 'timestamp':
      return toTemporal(type, value, column, column.kind === 'timestamp' ? UTC : zone);
    default:
      return /binary$|blob$/.test(column.kind) ? toBytes(type, value, column) : toText(type, value, column);
  }
}

const isInteger = ({ kind }: DataType): boolean => kind.endsWith('int');
const isFloating = ({ kind }: DataType): boolean => kind === 'float' || kind === 'double';

/** The server itself refuses a number that is too large for a DECIMAL, so `inRange` may be left out. */
function toExactNumber(
  type: DataType,
  value: string,
  scale: number,
  inRange?: (number: string) => string,
): Conversion | undefined {
  const exact = (number: string, unrounded?: string): Conversion => ({
    form: 'number',
    value: number,
    fits: [unrounded, inRange?.(number)].filter((check) => check !== undefined).join(' AND ') || undefined,
  });
  if (type.kind === 'boolean') return exact(`${value}::TINYINT`);
  if (isInteger(type)) return exact(value);
  if (type.kind === 'decimal') {
    if (type.scale <= scale) return exact(value);
    const rounded = `TRY_CAST(${value} AS DECIMAL(38,${scale}))`;
    return exact(rounded, `regexp_full_match(${value}::VARCHAR, ${literal(decimalPattern(scale))})`);
  }
  if (!isFloating(type)) return undefined;
  // By way of its shortest text, so that the double 0.1 is the decimal 0.1.
  const decimal = `TRY_CAST(${value}::VARCHAR AS DECIMAL(38,${scale}))`;
  return exact(decimal, `${decimal}::VARCHAR::${type.kind} = ${value}`);
}

function toDecimal(type: DataType, value: string, { scale = 0 }: Column): Conversion | undefined {
  // Text is the only way to carry more than 38 digits.
  if (type.kind !== 'string') return toExactNumber(type, value, scale);
  return { form: 'number', value, fits: `regexp_full_match(${value}, ${literal(decimalPattern(scale))})` };
}

function decimalPattern(scale: number): string {
  return `-?(\\d{1,65}(${fractionPattern(scale)})?|${fractionPattern(scale)})`;
}

function fractionPattern(scale: number): string {
  return scale === 0 ? '\\.0+' : `\\.\\d{1,${scale}}0*`;
}

function toFloating(type: DataType, value: string, column: Column): Conversion | undefined {
  if (!isFloating(type) && !isInteger(type) && type.kind !== 'decimal') return undefined;
  const stored = `TRY_CAST(${type.kind === 'decimal' ? `${value}::VARCHAR` : value} AS ${column.kind})`;
  const checks = [`isfinite(${stored})`];
  if (isFloating(type)) checks.push(`${stored}::DOUBLE = ${value}::DOUBLE`);
  else if (type.kind !== 'decimal') checks.push(`${stored}::HUGEINT = ${value}`);
  else checks.push(`${digitsSql(`${stored}::VARCHAR`)} = ${digitsSql(`${value}::VARCHAR`)}`);
  if (column.scale !== undefined) checks.push(`round(${stored}::DOUBLE, ${column.scale})::${column.kind} = ${stored}`);
  // Without an exponent, MySQL would read the literal as a DECIMAL, and compare a key as one.
  const text = `${stored}::DOUBLE::VARCHAR`;
  return { form: 'number', value: `${text} || if(contains(${text}, 'e'), '', 'e0')`, fits: checks.join(' AND ') };
}

/** The significant digits in a number's text. */
function digitsSql(text: string): string {
  return `trim(regexp_replace(${text}, '[eE].*|\\D', '', 'g'), '0')`;
}

function toTemporal(type: DataType, value: string, column: Column, zone: TimeZone): Conversion | undefined {
  if (type.kind === 'date') {
    return { form: 'plain', value, fits: `${value} BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'` };
  }
  if (type.kind !== 'timestamp') return undefined;
  const wallClock = wallClockSql(value, zone);
  const stepMicros = column.kind === 'date' ? 86_400_000_000 : 10 ** (6 - (column.scale ?? 0));
  const checks = [`${wallClock} BETWEEN TIMESTAMP '0001-01-01' AND TIMESTAMP '9999-12-31 23:59:59.999999'`];
  if (stepMicros > 1) checks.push(`epoch_us(${wallClock}) % ${stepMicros} = 0`);
  // Of two instants that show the same time, a reader gets the earlier.
  const isRepeated = isRepeatedSql(value, zone);
  if (isRepeated) checks.push(`NOT ${isRepeated}`);
  const sent = column.kind === 'date' ? `${wallClock}::DATE` : wallClock;
  return { form: 'plain', value: sent, fits: checks.join(' AND ') };
}

function toBytes(type: DataType, value: string, { kind, maxBytes }: Column): Conversion | undefined {
  if (type.kind !== 'binary' && type.kind !== 'string') return undefined;
  const bytes = type.kind === 'string' ? `encode(${value})` : value;
  return { form: 'bytes', value: bytes, fits: `octet_length(${bytes}) ${kind === 'binary' ? '=' : '<='} ${maxBytes}` };
}

function toText(type: DataType, value: string, column: Column): Conversion | undefined {
  if (type.kind === 'binary') return undefined;
  const text = textSql(type, value);
  const when = (fits: string | undefined): Conversion => ({ form: 'text', value: text, fits });
  const matching = (pattern: string): Conversion => when(`regexp_full_match(${text}, ${literal(pattern)})`);
  const isShort = `length(${text}) <= ${column.maxCharacters}`;
  switch (column.kind) {
    case 'longtext':
      return when(undefined);
    case 'varchar':
    case 'tinytext':
    case 'text':
    case 'mediumtext':
      return when(isShort);
    case 'char':
      return when(`${isShort} AND NOT suffix(${text}, ' ')`);
    case 'enum':
      return when(`list_contains(${membersSql(column)}, ${text})`);
    case 'set': {
      const chosen = `list_filter(${membersSql(column)}, lambda m: list_contains(string_split(${text}, ','), m))`;
      return when(`${text} = coalesce(array_to_string(${chosen}, ','), '')`);
    }
    case 'json':
      return isNested(type) || type.kind === 'string' ? when(jsonNumbersFitSql(text)) : undefined;
    case 'time':
      return matching(`-?\\d{2,3}:[0-5]\\d:[0-5]\\d(${fractionPattern(column.scale ?? 0)})?`);
    case 'uuid':
      return matching('[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}');
    default:
      return undefined;
  }
}

/** The members of `enum('a','it''s')`, as a list. */
function membersSql({ type }: Column): string {
  const escapes: Readonly<Record<string, string>> = { "''": "'", '\\n': '\n', '\\r': '\r', '\\0': '\0', '\\\\': '\\' };
  const members = [...type.matchAll(/'((?:[^']|'')*)'/g)].map(([, member = '']) =>
    literal(member.replace(/''|\\./g, (escaped) => escapes[escaped] ?? escaped)),
  );
  return `[${members.join(', ')}]`;
}

/** MySQL's JSON type keeps a number as a 64-bit integer or as a double. MariaDB's is text, and keeps every digit. */
function jsonNumbersFitSql(json: string): string {
  const numbers = `regexp_extract_all(regexp_replace(${json}, '"([^"\\\\]|\\\\.)*"', '', 'g'), '[0-9.]{16,}')`;
  const isLong = "contains(n, '.') OR TRY_CAST(n AS BIGINT) IS NULL";
  const changes = `(${isLong}) AND ${digitsSql('n')} <> ${digitsSql('TRY_CAST(n AS DOUBLE)::VARCHAR')}`;
  return `len(list_filter(${numbers}, lambda n: ${changes})) = 0`;
}
