import { unsupported } from '../errors.ts';

/** How many seconds a zone's clocks are ahead of UTC at an instant, which is in seconds since 1970. */
export type ZoneOffset = (seconds: number) => number;

const UTC = /^(|(Etc\/)?(UTC|GMT))$/;
const OFFSET = /^(?:GMT|UTC)?([+-])(\d\d):(\d\d)(?::(\d\d))?$/;

/** No zone has changed its offset and changed it back within a day, so a day whose ends agree has one offset. */
const DAY_SECONDS = 86_400;
const MAX_CACHED_DAYS = 100_000;
const MAX_SECONDS = 8.64e12;

const START_OF_1900 = -2_208_988_800;
const JANUARY_2037 = 2_115_000_000;
const JULY_2037 = 2_130_600_000;

/** `name` is as a stripe gives it: empty when the writer kept none, an IANA name, or Java's `GMT+05:30`. */
export function zoneOffset(name: string, isFromJava: boolean): ZoneOffset {
  const fixed = UTC.test(name) ? 0 : parseOffset(name);
  if (fixed !== undefined) return () => fixed;
  const lookUp = lookUpIn(name);
  const offsetAt = cachedByDay(lookUp);
  if (!isFromJava) return offsetAt;
  // java.util.TimeZone knows no history before 1900, and takes the zone's present standard offset for all of it.
  const standard = Math.min(lookUp(JANUARY_2037), lookUp(JULY_2037));
  return (seconds) => (seconds < START_OF_1900 ? standard : offsetAt(seconds));
}

function parseOffset(text: string): number | undefined {
  const [, sign, hours, minutes, seconds = 0] = OFFSET.exec(text) ?? [];
  if (sign === undefined) return undefined;
  return (sign === '-' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function lookUpIn(timeZone: string): ZoneOffset {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw unsupported(`was written in the time zone ${JSON.stringify(timeZone.slice(0, 64))}`, 'Rewrite it in UTC.');
  }
  return (seconds) => {
    const text = format.format(Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, seconds)) * 1000);
    // An offset of zero may be a bare "GMT".
    return parseOffset(text.slice(text.lastIndexOf('GMT'))) ?? 0;
  };
}

interface Day {
  readonly before: number;
  readonly after: number;
  readonly changesAt: number;
}

/** A look-up takes microseconds, which is too long to do for each row. */
function cachedByDay(lookUp: ZoneOffset): ZoneOffset {
  const days = new Map<number, Day>();
  return (seconds) => {
    const key = Math.floor(seconds / DAY_SECONDS);
    let day = days.get(key);
    if (!day) {
      if (days.size === MAX_CACHED_DAYS) days.clear();
      day = survey(lookUp, key * DAY_SECONDS);
      days.set(key, day);
    }
    return seconds < day.changesAt ? day.before : day.after;
  };
}

function survey(lookUp: ZoneOffset, start: number): Day {
  let [low, high] = [start, start + DAY_SECONDS];
  const [before, after] = [lookUp(low), lookUp(high)];
  while (before !== after && high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (lookUp(middle) === before) low = middle;
    else high = middle;
  }
  return { before, after, changesAt: high };
}
