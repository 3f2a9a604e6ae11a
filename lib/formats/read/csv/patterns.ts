/**
 * DuckDB reads CSV several times faster than JavaScript, but it rounds, guesses and forgives. So it is given
 * only text that a regular expression has proven to be in a form on which DuckDB either agrees with the reference
 * decoder or fails. Anything else, and any failure, goes to the reference decoder.
 *
 * The expressions run on the bytes as Latin-1. Their alternatives never overlap, so a mismatch is found in linear time.
 */
import type { DataType } from '../../../core/types.ts';
import type { ValueOptions } from '../values/options.ts';
import { fixedOffset } from '../values/time-zone.ts';

/** Below this, a statement costs more than it saves. */
export const MIN_PROVEN_BYTES = 128 * 1024;
export const PROVEN_CHUNK_BYTES = 8 * 1024 * 1024;

const NEVER = '(?!)';

/** An expression that is much longer takes V8 more time to compile than it saves. */
const MAX_PATTERN_LENGTH = 60_000;
const LEAP_YEAR = String.raw`(?:[12]\d(?:0[48]|[2468][048]|[13579][26])|(?:1[26]|2[048])00)`;
const daysWith = (sep: string): string =>
  String.raw`[12]\d{3}${sep}(?:(?:0[1-9]|1[0-2])${sep}(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])${sep}(?:29|30)|` +
  `(?:0[13578]|1[02])${sep}31)|${LEAP_YEAR}${sep}02${sep}29`;
/** Only days that exist: `read_csv` makes a timestamp on any other a null. */
const DAY = `(?:${daysWith('-')}|${daysWith('/')})`;
const CLOCK = String.raw`[T ](?:[01]\d|2[0-3]):[0-5]\d`;
const SECONDS = String.raw`:[0-5]\d(?:\.\d{1,6})?`;
const OFFSET = String.raw`(?:Z|[+-](?:0\d|1[0-7]):[0-5]\d)`;

/** The spellings of a number, a boolean or a time that both readers take alike. */
export function provenScalar(type: DataType, options: ValueOptions): string {
  const whole = (digits: number): string => (digits > 0 ? String.raw`(?:0|[1-9]\d{0,${digits - 1}})` : '0');
  // Whether a zero keeps its sign depends on the reader.
  const sign = '(?:-(?!0(?![.])))?';
  switch (type.kind) {
    case 'boolean':
      return '(?:true|false)';
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint':
      return `-?${whole(19)}`;
    case 'float':
      return String.raw`${sign}${whole(7)}(?:\.\d{1,20})?`;
    case 'double':
      return String.raw`${sign}${whole(15)}(?:\.\d{1,25})?(?:[eE][+-]?\d\d?)?`;
    case 'decimal':
      return `-?${whole(type.precision - type.scale)}${type.scale > 0 ? String.raw`(?:\.\d{1,${type.scale}})?` : ''}`;
    case 'date':
      return options.dateFormat === undefined ? DAY : NEVER;
    case 'timestamp':
      if (options.timestampFormat !== undefined) return NEVER;
      if (fixedOffset(options.timeZone ?? 'UTC') !== 0) return `${DAY}${CLOCK}${SECONDS}${OFFSET}`;
      return `${DAY}(?:${CLOCK}(?:${SECONDS}${OFFSET}?)?)?`;
    default:
      return NEVER;
  }
}

export function escapePattern(text: string): string {
  const latin1 = Buffer.from(text).toString('latin1');
  return latin1.replace(/\W/g, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Makes a test of whether some text consists of whole matches of `record`. */
export function prover(record: string): (text: string) => boolean {
  if (record.length > MAX_PATTERN_LENGTH) return () => false;
  const pattern = new RegExp(record, 'y');
  return (text) => {
    pattern.lastIndex = 0;
    try {
      while (pattern.lastIndex < text.length) if (!pattern.test(text)) return false;
      return true;
    } catch {
      // V8 gives up on a very long record or a very large expression.
      return false;
    }
  };
}
