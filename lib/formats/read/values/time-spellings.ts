import { ValueError } from '../../../core/cells.ts';
import { previewValue } from '../../../core/value-text.ts';
import { type TimeParts, WEEKDAY_PATTERN, ZONE_PATTERN } from './time-pattern.ts';

const ZONE = String.raw`(?:\s*(?<zone>${ZONE_PATTERN})(?: UTC| \([a-z ]+\)|\[[\w/+-]+\])?)?`;
const CLOCK = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d{1,12}))?)?`;
const TIME = String.raw`(?:(?:T|,?\s+(?:at )?|:)${CLOCK}(?:\s*(?<meridiem>[ap])\.?m\.?)?${ZONE})?`;
const PACKED_TIME = String.raw`(?:[T ]?(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)(?:\.(?<fraction>\d{1,12}))?${ZONE})?`;
const WEEKDAY = String.raw`(?:${WEEKDAY_PATTERN},?\s+)?`;
const DAY = String.raw`(?<day>\d\d?)(?:st|nd|rd|th|\.)?`;
const MONTH_NAME = String.raw`(?<month>[a-z]{3,9})\.?`;
const YEAR = String.raw`(?<year>\d{4})`;

const spelling = (source: string): RegExp => new RegExp(`^${source}$`, 'i');

export const ISO_SPELLING = spelling(String.raw`(?<year>\d{4}|[+-]\d{6})-(?<month>\d\d)-(?<day>\d\d)${TIME}`);

const SPELLINGS = [
  ISO_SPELLING,
  spelling(String.raw`${YEAR}([-/.])(?<month>\d\d?|[a-z]{3})\2(?<day>\d\d?)${TIME}`),
  spelling(String.raw`(?<year>(?:19|20)\d\d)(?<month>[01]\d)(?<day>[0-3]\d)${PACKED_TIME}`),
  spelling(`${WEEKDAY}${DAY}[-/ ]?${MONTH_NAME}(?:[-/]|,? )?${YEAR}${TIME}`),
  spelling(`${WEEKDAY}${MONTH_NAME} +${DAY},? ${YEAR}${TIME}`),
  spelling(`${WEEKDAY}${MONTH_NAME} +${DAY} ${CLOCK}${ZONE} ${YEAR}`),
];

const YEAR_LAST = spelling(String.raw`(?<day>\d\d?)([-/.])(?<month>\d\d?)\2${YEAR}${TIME}`);

/** Splits a date or a time in any common spelling. Throws, naming `option`, when day and month could be swapped. */
export function commonTimeParts(text: string, option: string): TimeParts | undefined {
  for (const pattern of SPELLINGS) {
    const parts = pattern.exec(text)?.groups;
    if (parts) return parts;
  }
  const match = YEAR_LAST.exec(text);
  const parts: TimeParts | undefined = match?.groups;
  if (!match || !parts) return undefined;
  const [first, second] = [Number(parts.day), Number(parts.month)];
  if (first > 12 || first === second) return parts;
  if (second > 12) return { ...parts, day: parts.month, month: parts.day };
  const clock = `${parts.meridiem ? ' h' : ' HH'}:mm${parts.second ? ':ss' : ''}${parts.meridiem ? ' a' : ''}`;
  const example = (order: string[]): string => `"${order.join(match[2])}${parts.hour ? clock : ''}"`;
  throw new ValueError(
    `${previewValue(text)} could have the day or the month first. ` +
      `Set ${option} to ${example(['dd', 'MM', 'yyyy'])} or ${example(['MM', 'dd', 'yyyy'])}`,
  );
}
