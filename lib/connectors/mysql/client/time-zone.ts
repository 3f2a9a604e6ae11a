import { literal } from '../../../batch/sql.ts';
import { MillraceError } from '../../../core/errors.ts';

/** A fixed offset from UTC in minutes, or the name of a zone. */
export type TimeZone = number | string;

export const UTC: TimeZone = 0;

export function parseTimeZone(text: string): TimeZone {
  if (/^(UTC|GMT|Z)$/i.test(text)) return UTC;
  const [, sign, hours, minutes = '0'] = /^(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?$/i.exec(text) ?? [];
  if (sign !== undefined) return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
  const invalid = new MillraceError('INVALID_OPTION', 'Give a time zone such as UTC, Asia/Shanghai or +08:00');
  // An abbreviation such as CST stands for several zones.
  if (!text.includes('/')) throw invalid;
  try {
    return new Intl.DateTimeFormat('en', { timeZone: text }).resolvedOptions().timeZone;
  } catch {
    throw invalid;
  }
}

/** DuckDB's SQL for what a clock in `zone` shows at an instant. Fixed offsets bypass ICU, which is slow. */
export function wallClockSql(instant: string, zone: TimeZone): string {
  if (typeof zone === 'string') return `timezone(${literal(zone)}, ${instant})`;
  return `make_timestamp(epoch_us(${instant}) + ${zone * 60_000_000})`;
}

/** The reverse of `wallClockSql`. */
export function instantSql(wallClock: string, zone: TimeZone): string {
  if (typeof zone === 'string') return `timezone(${literal(zone)}, ${wallClock})`;
  return `make_timestamptz(epoch_us(${wallClock}) - (${zone * 60_000_000})::BIGINT)`;
}
