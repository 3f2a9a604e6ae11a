import { decimalFromText } from '../../../core/decimal.ts';

/** The values of `timestampFormat` that name a unit since 1970, each with the digits between it and a nanosecond. */
export const EPOCH_UNITS: ReadonlyMap<string, number> = new Map([
  ['epochSeconds', 9],
  ['epochMillis', 6],
  ['epochMicros', 3],
  ['epochNanos', 0],
]);

/** From 1973 to 2286, the count of digits tells the unit. */
const UNIT_BY_DIGITS = new Map(
  [...EPOCH_UNITS].flatMap(([unit, shift]) => [[18 - shift, unit] as const, [19 - shift, unit] as const]),
);

const COMPACT_MINUTE = /^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d$/;

/** The unit that a number's size implies. Undefined when it could be another, or a date without separators. */
export function impliedEpochUnit(text: string): string | undefined {
  const whole = /^-?([1-9]\d*)(?:\.\d+)?$/.exec(text)?.[1];
  return whole === undefined || COMPACT_MINUTE.test(text) ? undefined : UNIT_BY_DIGITS.get(whole.length);
}

export function epochNanos(text: string, unit: string): bigint | undefined {
  return decimalFromText(text, 21, EPOCH_UNITS.get(unit) ?? 0);
}
