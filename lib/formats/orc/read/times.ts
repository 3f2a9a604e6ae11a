import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import { EPOCH_SECONDS, StreamKind } from '../spec.ts';
import type { Column } from './columns.ts';
import type { NextCell, ReadContext } from './context.ts';
import { type ZoneOffset, zoneOffset } from './zone.ts';

const DAY_SECONDS = 86_400;

/** As far from 1970 as a Date reaches. */
const MAX_DAYS = 100_000_000;
const MAX_SECONDS = MAX_DAYS * DAY_SECONDS;

/** 15 October 1582, the first day of the Gregorian calendar. */
const CUTOVER_DAY = -141_427;

/** 1 March of the year 0 in the Julian calendar, and in the Gregorian one. */
const JULIAN_ORIGIN_DAY = -719_470;
const GREGORIAN_ORIGIN_DAY = -719_468;

export function dateReader(column: Column, context: ReadContext): NextCell {
  const days = context.stripe.integers(column, StreamKind.data, 'signed');
  const toGregorian = calendarOf(column, context);
  return () => {
    const day = toGregorian(days.next());
    if (Math.abs(day) > MAX_DAYS) throw outOfRange();
    return day;
  };
}

/** A TIMESTAMP is what the writer's clock showed, and is read as that time in UTC. An instant has no zone to undo. */
export function timestampReader(column: Column, context: ReadContext): NextCell {
  if (column.variant === 'micros') return microsReader(column, context);
  const { stripe, warn } = context;
  const secondsStream = stripe.integers(column, StreamKind.data, 'signed');
  const nanosStream = stripe.integers(column, StreamKind.secondary, 'unsigned');
  const offsetAt = zoneOffset(column.variant === 'instant' ? 'UTC' : stripe.writerZone, stripe.tail.isFromJava);
  const epoch = epochIn(offsetAt);
  const toGregorian = calendarOf(column, context);
  const cut = `The ORC column "${column.path}" has nanoseconds. They were cut to microseconds.`;
  return () => {
    const nanos = decodeNanos(nanosStream.next());
    let seconds = secondsStream.next() + epoch;
    if (Math.abs(seconds) > MAX_SECONDS) throw outOfRange();
    // Writers divide milliseconds towards zero, so before 1970 a time with a fraction is stored one second late.
    if (seconds < 0 && nanos > 999_999) seconds--;
    seconds += offsetAt(seconds);
    const day = Math.floor(seconds / DAY_SECONDS);
    seconds += (toGregorian(day) - day) * DAY_SECONDS;
    if (Math.abs(seconds) > MAX_SECONDS) throw outOfRange();
    if (nanos % 1000 !== 0) warn(cut);
    const micros = Math.floor(nanos / 1000);
    // Arithmetic on bigints is slow, and needed only centuries from 1970.
    return Math.abs(seconds) < 2 ** 33 ? BigInt(seconds * 1e6 + micros) : BigInt(seconds) * 1_000_000n + BigInt(micros);
  };
}

function microsReader(column: Column, { stripe }: ReadContext): NextCell {
  const integers = stripe.integers(column, StreamKind.data, 'signed');
  return () => {
    const micros = integers.nextBigint();
    if (Math.abs(Number(micros)) > MAX_SECONDS * 1e6) throw outOfRange();
    return micros;
  };
}

/** The instant at which 2015 began in a zone. */
function epochIn(offsetAt: ZoneOffset): number {
  return EPOCH_SECONDS - offsetAt(EPOCH_SECONDS - offsetAt(EPOCH_SECONDS));
}

/** The low three bits count the zeros that were dropped. Arrow writes a negative fraction before 1970. */
function decodeNanos(stored: number): number {
  const zeros = stored & 7;
  const digits = (stored - zeros) / 8;
  const nanos = zeros === 0 ? digits : digits * 10 ** (zeros + 1);
  if (Math.abs(nanos) >= 1e9) throw damaged('the fraction of a timestamp is a second or more');
  return nanos;
}

/** Gives the day that has the same year, month and day of the month as the writer meant. */
function calendarOf(column: Column, { stripe, warn }: ReadContext): (day: number) => number {
  if (!stripe.tail.isHybridCalendar) return (day) => day;
  const moved = `The ORC column "${column.path}" has a 29 February of the Julian calendar only. It became 1 March.`;
  return (day) => {
    if (day >= CUTOVER_DAY) return day;
    // Years start in March here, so that a leap day is the last of its year.
    const sinceOrigin = day - JULIAN_ORIGIN_DAY;
    const year = Math.floor((4 * sinceOrigin + 3) / 1461);
    const dayOfYear = sinceOrigin - Math.floor((1461 * year) / 4);
    if (dayOfYear === 365 && (year + 1) % 100 === 0 && (year + 1) % 400 !== 0) warn(moved);
    const leapDays = Math.floor(year / 4) - Math.floor(year / 100) + Math.floor(year / 400);
    return GREGORIAN_ORIGIN_DAY + 365 * year + leapDays + dayOfYear;
  };
}

function outOfRange(): Error {
  return unsupported('is damaged, or has a date more than 270,000 years from 1970', LEAVE_OUT);
}
