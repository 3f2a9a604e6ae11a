import { MillraceError } from './errors.ts';

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** Reads `10 seconds`, `1 hour 30 minutes`, `-5 minutes` or `500ms` as milliseconds. */
export function parseDuration(text: string): number {
  const body = text.toLowerCase().replace(/^\s*interval\s/, '');
  const part = /(-?\d+(?:\.\d+)?)\s*([a-z]+)/g;
  const parts = [...body.matchAll(part)];
  const sum = parts.reduce((total, [, amount, unit = '']) => total + Number(amount) * unitMs(unit), 0);
  if (parts.length === 0 || body.replace(part, '').trim() !== '' || !(Math.abs(sum - Math.round(sum)) < 1e-6)) {
    throw new MillraceError(
      'INVALID_OPTION',
      `"${text}" is not a duration. Write a number and a unit from milliseconds to weeks, such as "10 seconds".`,
    );
  }
  return Math.round(sum);
}

function unitMs(unit: string): number {
  return UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? Number.NaN;
}
