const DAY_MS = 86_400_000;

/** How far a Date reaches on either side of 1970. */
export const MAX_DAYS = 100_000_000;

/** A Date holds milliseconds. The rest of an instant waits here, for as long as that Date keeps its time. */
const exactInstants = new WeakMap<Date, { readonly atMs: number; readonly extraMicros: number }>();

/** A Date for microseconds since 1970. They are kept when it is written to a TIMESTAMP column. */
export function timestampFromMicros(micros: bigint): Date {
  const approximate = Number(micros);
  const isExact = Number.isSafeInteger(approximate);
  const extraMicros = ((isExact ? approximate % 1000 : Number(micros % 1000n)) + 1000) % 1000;
  const atMs = isExact ? (approximate - extraMicros) / 1000 : Number((micros - BigInt(extraMicros)) / 1000n);
  const date = new Date(atMs);
  if (extraMicros !== 0) exactInstants.set(date, { atMs, extraMicros });
  return date;
}

/** A timestamp's microseconds since 1970, with those that a Date does not show. */
export function timestampToMicros(date: Date): bigint {
  const atMs = date.getTime();
  const exact = exactInstants.get(date);
  return BigInt(atMs) * 1000n + (exact?.atMs === atMs ? BigInt(exact.extraMicros) : 0n);
}

/** ISO 8601 in UTC, with three digits of fraction, or six where the instant has them. */
export function timestampToText(date: Date): string {
  const exact = exactInstants.get(date);
  const text = date.toISOString();
  return exact?.atMs === date.getTime() ? `${text.slice(0, -1)}${String(exact.extraMicros).padStart(3, '0')}Z` : text;
}

/** A day that no Date reaches is described, for the bad record that it makes. */
export function dateFromDays(days: number): string {
  if (Math.abs(days) > MAX_DAYS) return `${days} days from 1970`;
  return new Date(days * DAY_MS).toISOString().slice(0, -14);
}

/** Days since 1970 of a `YYYY-MM-DD`, or undefined when there is no such day. */
export function dateToDays(text: string): number | undefined {
  const days = Date.parse(`${text}T00:00:00Z`) / DAY_MS;
  return Number.isInteger(days) && dateFromDays(days) === text ? days : undefined;
}
