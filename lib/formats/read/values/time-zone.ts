const DAY_SECONDS = 86_400;
const MAX_CACHED = 4096;

/** The offset from UTC, in seconds, at a wall-clock time. Undefined when the clocks skipped that time. */
export type ZoneRule = (wallSeconds: number) => number | undefined;

const rules = new Map<string, ZoneRule>();

/** Throws when there is no such zone. */
export function zoneRule(name: string): ZoneRule {
  const known = rules.get(name);
  if (known) return known;
  const offsetSeconds = fixedOffset(name);
  const rule = offsetSeconds === undefined ? regionRule(name) : () => offsetSeconds;
  if (rules.size < MAX_CACHED) rules.set(name, rule);
  return rule;
}

/** Reads `Z`, `UTC`, `+08`, `-0330` or `GMT+8:00` as seconds. */
export function fixedOffset(text: string): number | undefined {
  if (/^(z|utc?|gmt)$/i.test(text)) return 0;
  const match = /^(?:utc?|gmt)?([+-])(\d\d?)(?::?([0-5]\d)(?::([0-5]\d))?)?$/i.exec(text);
  if (!match) return undefined;
  const [, sign, hours, minutes = 0, seconds = 0] = match;
  const size = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  if (size > 18 * 3600) return undefined;
  return sign === '-' ? -size : size;
}

function regionRule(timeZone: string): ZoneRule {
  const format = offsetFormat(timeZone);
  const offsetAt = (seconds: number): number => fixedOffset(format.format(seconds * 1000).replace(/^.* /, '')) ?? 0;
  // Intl takes microseconds a call, so it is asked once a day, and for each value only around a change of the clocks.
  const offsetsByDay = new Map<number, readonly [number, number]>();
  return (wallSeconds) => {
    const day = Math.floor(wallSeconds / DAY_SECONDS);
    let around = offsetsByDay.get(day);
    if (!around) {
      if (offsetsByDay.size === MAX_CACHED) offsetsByDay.clear();
      around = [offsetAt((day - 1) * DAY_SECONDS), offsetAt((day + 2) * DAY_SECONDS)];
      offsetsByDay.set(day, around);
    }
    // A time that the clocks showed twice is the earlier instant, as in Java.
    return around[0] === around[1] ? around[0] : around.find((offset) => offsetAt(wallSeconds - offset) === offset);
  };
}

function offsetFormat(timeZone: string): Intl.DateTimeFormat {
  const unknown = new Error(`"${timeZone}" is not a time zone. Write a region such as "Europe/Paris", or "+08:00"`);
  // An abbreviation such as CST or IST names several zones.
  if (!timeZone.includes('/')) throw unknown;
  try {
    return new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw unknown;
  }
}
