import { ValueError } from '../../../core/cells.ts';
import { previewValue } from '../../../core/value-text.ts';
import { EPOCH_UNITS, epochNanos, impliedEpochUnit } from './epoch.ts';
import type { ValueOptions } from './options.ts';
import { compileTimePattern, type TimeParts } from './time-pattern.ts';
import { commonTimeParts, ISO_SPELLING } from './time-spellings.ts';
import { type ZoneRule, zoneRule } from './time-zone.ts';

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const DAY_MS = 86_400_000;
const DAYS_IN_400_YEARS = 146_097;
const MAX_EPOCH_NANOS = 253_402_300_800n * 10n ** 9n;

export const BELOW_MICROS = 'has digits below a microsecond, which a TIMESTAMP cannot hold. Set truncateNanos';

/** Reads text as days since 1970. A time of day other than midnight does not fit. */
export function dateParser({ dateFormat }: ValueOptions): (text: string) => number {
  const split = splitter(dateFormat, 'dateFormat');
  return (text) => {
    const parts = split(text);
    const days = parts && daysOf(parts);
    if (!parts || days === undefined) throw misspelled(text, 'DATE', 'dateFormat', dateFormat);
    if (secondOfDay(parts) === 0 && Number(parts.fraction ?? 0) === 0) return days;
    throw new ValueError(`${previewValue(text)} has a time of day, which a DATE cannot hold. Declare a TIMESTAMP`);
  };
}

/** Reads text as microseconds since 1970. */
export function timestampParser(options: ValueOptions): (text: string) => bigint {
  const { timestampFormat: format, timeZone = 'UTC', truncateNanos } = options;
  const fixedUnit = format !== undefined && EPOCH_UNITS.has(format) ? format : undefined;
  const split = splitter(fixedUnit ? undefined : format, 'timestampFormat');
  const localRule = zoneRule(timeZone);
  const invalid = (text: string): ValueError => misspelled(text, 'TIMESTAMP', 'timestampFormat', format);
  const tooFine = (text: string): ValueError => new ValueError(`${previewValue(text)} ${BELOW_MICROS}`);

  function fromEpoch(text: string): bigint {
    const unit = format === undefined ? impliedEpochUnit(text) : fixedUnit;
    const nanos = unit === undefined ? undefined : epochNanos(text, unit);
    if (nanos === undefined || nanos >= MAX_EPOCH_NANOS || nanos <= -MAX_EPOCH_NANOS) throw invalid(text);
    const rest = ((nanos % 1000n) + 1000n) % 1000n;
    if (rest !== 0n && !truncateNanos) throw tooFine(text);
    return (nanos - rest) / 1000n;
  }

  return (text) => {
    const parts = fixedUnit && !Number.isNaN(Number(text)) ? undefined : split(text);
    if (!parts) return fromEpoch(text);
    const wallSeconds = (daysOf(parts) ?? Number.NaN) * 86_400 + secondOfDay(parts);
    const rule = parts.zone === undefined ? localRule : writtenZone(parts.zone);
    if (Number.isNaN(wallSeconds) || !rule) throw invalid(text);
    const offsetSeconds = rule(wallSeconds);
    if (offsetSeconds === undefined) {
      throw new ValueError(`${previewValue(text)} is a time that ${parts.zone ?? timeZone} skipped. Check timeZone`);
    }
    const micros = BigInt(wallSeconds - offsetSeconds) * 1_000_000n;
    if (parts.fraction === undefined) return micros;
    if (!truncateNanos && Number(parts.fraction.slice(6)) !== 0) throw tooFine(text);
    return micros + BigInt(parts.fraction.slice(0, 6).padEnd(6, '0'));
  };
}

/** ISO 8601 is read beside a pattern, since one option serves all columns, unless the pattern contradicts it. */
function splitter(format: string | undefined, option: string): (text: string) => TimeParts | undefined {
  if (format === undefined) return (text) => commonTimeParts(text, option);
  const pattern = compileTimePattern(format);
  const allowsIso = !/^[yu]+-d/.test(format);
  return (text) => (pattern.exec(text) ?? (allowsIso ? ISO_SPELLING.exec(text) : null))?.groups;
}

function writtenZone(name: string): ZoneRule | undefined {
  try {
    return zoneRule(name);
  } catch {
    return undefined;
  }
}

function daysOf(parts: TimeParts): number | undefined {
  const year = Number(parts.year ?? `20${parts.shortYear}`);
  const month = parts.dayOfYear === undefined ? monthNumber(parts.month ?? '') : 1;
  const day = Number(parts.dayOfYear ?? parts.day ?? 1);
  // Date.UTC takes the years 0 to 99 for 1900 to 1999. The calendar repeats every 400 years.
  const cycles = year < 100 ? 1 + Math.ceil(-year / 400) : 0;
  const startOf = (monthIndex: number): number =>
    Date.UTC(year + cycles * 400, monthIndex) / DAY_MS - cycles * DAYS_IN_400_YEARS;
  const days = startOf(month - 1) + day - 1;
  const isReal = month >= 1 && month <= 12 && day >= 1 && (day <= 28 || days < startOf(parts.dayOfYear ? 12 : month));
  return isReal && Math.abs(year) < 270_000 ? days : undefined;
}

function monthNumber(text: string): number {
  return Number(text) || MONTHS.findIndex((name) => text.length > 2 && name.startsWith(text.toLowerCase())) + 1;
}

/** NaN when there is no such time. */
function secondOfDay({ hour = '0', minute = '0', second = '0', meridiem }: TimeParts): number {
  const [hours, minutes, seconds] = [Number(hour), Number(minute), Number(second)];
  if (hours > (meridiem ? 12 : 23) || minutes > 59 || seconds > 59) return Number.NaN;
  const hourOfDay = meridiem ? (hours % 12) + (meridiem.toLowerCase() === 'p' ? 12 : 0) : hours;
  return hourOfDay * 3600 + minutes * 60 + seconds;
}

function misspelled(text: string, type: string, option: string, format: string | undefined): ValueError {
  const example = type === 'TIMESTAMP' && /^-?[\d.]+$/.test(text) ? ', such as "epochSeconds" or "epochMillis"' : '';
  const advice = format === undefined ? `. If it is one, set ${option}${example}` : ` in the ${option} "${format}"`;
  return new ValueError(`${previewValue(text)} is not a ${type}${advice}`);
}
