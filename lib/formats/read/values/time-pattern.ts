/** The parts of a date and time, as they were written. `month` is digits or an English name. */
export type TimeParts = Partial<Record<PartName, string>>;

type PartName =
  | 'year'
  | 'shortYear'
  | 'month'
  | 'day'
  | 'dayOfYear'
  | 'hour'
  | 'minute'
  | 'second'
  | 'fraction'
  | 'meridiem'
  | 'zone';

export const ZONE_PATTERN = String.raw`(?:utc?|gmt)?[+-]\d\d?(?::?\d\d(?::\d\d)?)?|z|utc?|gmt|[a-z]+(?:/[\w+-]+)+`;
export const WEEKDAY_PATTERN = '(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*';

const NUMBERS: Readonly<Record<string, PartName>> = { d: 'day', H: 'hour', h: 'hour', m: 'minute', s: 'second' };
const TOKEN = /'(?:[^']|'')*'|([a-zA-Z])\1*|[\s\S]/g;

/** Turns one of Java's date patterns into an expression whose named groups are `TimeParts`. Throws if it cannot. */
export function compileTimePattern(pattern: string): RegExp {
  const tokens = pattern.match(TOKEN) ?? [];
  const has = (letters: string): boolean => tokens.some((token) => letters.includes(token.charAt(0)));
  if (!has('yu') || !(has('ML') || has('D')) || (has('D') && has('MLd'))) {
    throw new Error(`"${pattern}" needs a year (yyyy), a month (MM) and a day (dd). Letters are case-sensitive`);
  }
  if (has('h') !== has('a')) throw new Error(`"${pattern}" must have both hh and a (AM or PM), or HH for 0 to 23`);
  const isNumber = (token = ''): boolean => /^([yudDHhmsS]|[ML]{1,2}$)/.test(token);
  const parts = tokens.map((token, at) => tokenPattern(token, isNumber(tokens[at - 1]) || isNumber(tokens[at + 1])));
  try {
    return new RegExp(`^${parts.join('')}$`, 'i');
  } catch {
    throw new Error(`"${pattern}" repeats a part or has an unmatched bracket. MM is the month, and mm the minute`);
  }
}

/** A leading zero may be left out, unless the number touches another. */
function tokenPattern(token: string, isPacked: boolean): string {
  const letter = token.charAt(0);
  const digits = (most: number): string => (isPacked && token.length > 1 ? `\\d{${most}}` : `\\d{1,${most}}`);
  const number = NUMBERS[letter];
  if (number) return `(?<${number}>${digits(2)})`;
  if ('yu'.includes(letter)) return token.length === 2 ? '(?<shortYear>\\d\\d)' : '(?<year>\\d{4})';
  if ('ML'.includes(letter)) return `(?<month>${token.length > 2 ? '[a-z]{3,9}' : digits(2)})`;
  if ('XxZOVz'.includes(letter)) return `(?<zone>${ZONE_PATTERN})`;
  if (letter === 'D') return `(?<dayOfYear>${digits(3)})`;
  if (letter === 'S') return `(?<fraction>\\d{1,${token.length}})`;
  if (letter === 'a') return '(?<meridiem>[ap])m';
  if (letter === 'E') return WEEKDAY_PATTERN;
  if (letter === '[') return '(?:';
  if (letter === ']') return ')?';
  if (/[a-z]/i.test(letter) || token === "'") {
    throw new Error(
      `${token} is not supported in a pattern. Use y M d D E H h a m s S X Z V, and put text in 'quotes'`,
    );
  }
  const text = letter === "'" ? token.slice(1, -1).replaceAll("''", "'") || "'" : token;
  return text.replace(/[^\w\s]/g, '\\$&');
}
