import { literal } from '../../../batch/sql.ts';
import { fixedOffset, zoneRule } from '../../../formats/read/values/time-zone.ts';

/** A region such as `Asia/Shanghai`, or an offset such as `+08:00`. */
export type TimeZone = string;

export const UTC: TimeZone = 'UTC';

const DAY_MICROS = 86_400_000_000;

/** Throws when there is no such zone. */
export function parseTimeZone(text: string): TimeZone {
  zoneRule(text);
  return text;
}

/** DuckDB's SQL for what a clock in `zone` shows at an instant. Fixed offsets bypass ICU, which is slow. */
export function wallClockSql(instant: string, zone: TimeZone): string {
  const offsetSeconds = fixedOffset(zone);
  if (offsetSeconds === undefined) return `timezone(${literal(zone)}, ${instant})`;
  return `make_timestamp(epoch_us(${instant})${offsetSeconds === 0 ? '' : ` + ${offsetSeconds * 1_000_000}`})`;
}

/** DuckDB's SQL for whether an earlier instant showed the same time. Undefined where clocks never go back. */
export function isRepeatedSql(instant: string, zone: TimeZone): string | undefined {
  if (fixedOffset(zone) !== undefined) return undefined;
  const shownBefore = (micros: string | number): string =>
    `epoch_us(${wallClockSql(`make_timestamptz(epoch_us(${instant}) - (${micros}))`, zone)})`;
  const setBack = `${shownBefore(DAY_MICROS)} + ${DAY_MICROS} - ${shownBefore(0)}`;
  return `(${setBack} > 0 AND ${shownBefore(setBack)} = ${shownBefore(0)})`;
}
