/** The usual forms of ISO 8601, read from bytes. NaN stands for anything else, which times.ts then judges. */
import type { ZoneRule } from './time-zone.ts';

const SPACE = 0x20;
const PLUS = 0x2b;
const DASH = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const COLON = 0x3a;
const T = 0x54;
const Z = 0x5a;
const DAY_BYTES = 10;
const DAY_MS = 86_400_000;
const MAX_OFFSET_SECONDS = 18 * 3600;

/** Neighbouring records mostly share their month. */
let lastMonth = { year: Number.NaN, month: Number.NaN, firstDay: 0, days: 0 };

/** Days since 1970 of `2025-06-01`. */
export function isoDays(bytes: Uint8Array, start: number, end: number): number {
  if (end - start !== DAY_BYTES || bytes[start + 4] !== DASH || bytes[start + 7] !== DASH) return Number.NaN;
  const year = pair(bytes, start, 99) * 100 + pair(bytes, start + 2, 99);
  const month = pair(bytes, start + 5, 12);
  const day = pair(bytes, start + 8, 31);
  if (!(year >= 1000 && month >= 1 && day >= 1)) return Number.NaN;
  if (year !== lastMonth.year || month !== lastMonth.month) {
    const firstDay = Date.UTC(year, month - 1) / DAY_MS;
    lastMonth = { year, month, firstDay, days: Date.UTC(year, month) / DAY_MS - firstDay };
  }
  return day <= lastMonth.days ? lastMonth.firstDay + day - 1 : Number.NaN;
}

/** Microseconds since 1970 of `2025-06-01T10:00:00`, which may go on with a fraction, and with `Z` or `+02:00`. */
export function isoMicros(bytes: Uint8Array, start: number, end: number, localRule: ZoneRule): number {
  let at = start + DAY_BYTES;
  if (at + 9 > end || (bytes[at] !== T && bytes[at] !== SPACE) || bytes[at + 6] !== COLON) return Number.NaN;
  const wallSeconds = isoDays(bytes, start, at) * 86_400 + clockSeconds(bytes, at + 1) + pair(bytes, at + 7, 59);
  if (Number.isNaN(wallSeconds)) return Number.NaN;
  at += 9;
  let fraction = 0;
  if (at < end && bytes[at] === POINT) {
    const first = ++at;
    for (let weight = 100_000; at < end && weight >= 1 && isDigit(bytes[at]); weight /= 10) {
      fraction += ((bytes[at++] ?? 0) - ZERO) * weight;
    }
    if (at === first) return Number.NaN;
  }
  const offsetSeconds = at === end ? (localRule(wallSeconds) ?? Number.NaN) : writtenOffset(bytes, at, end);
  const micros = (wallSeconds - offsetSeconds) * 1_000_000 + fraction;
  return Number.isSafeInteger(micros) ? micros : Number.NaN;
}

function writtenOffset(bytes: Uint8Array, at: number, end: number): number {
  const mark = bytes[at];
  if (mark === Z && at + 1 === end) return 0;
  const seconds = (mark === PLUS || mark === DASH) && at + 6 === end ? clockSeconds(bytes, at + 1) : Number.NaN;
  return seconds <= MAX_OFFSET_SECONDS ? (mark === DASH ? -seconds : seconds) : Number.NaN;
}

/** Of `10:30`. */
function clockSeconds(bytes: Uint8Array, at: number): number {
  return bytes[at + 2] === COLON ? pair(bytes, at, 23) * 3600 + pair(bytes, at + 3, 59) * 60 : Number.NaN;
}

/** Two digits that make at most `max`. */
function pair(bytes: Uint8Array, at: number, max: number): number {
  const tens = bytes[at];
  const ones = bytes[at + 1];
  const value = isDigit(tens) && isDigit(ones) ? (tens - ZERO) * 10 + ones - ZERO : Number.NaN;
  return value <= max ? value : Number.NaN;
}

function isDigit(code: number | undefined): code is number {
  return code !== undefined && code >= ZERO && code <= ZERO + 9;
}
