import { ValueError } from '../../../core/cells.ts';
import type { DataType, ScalarKind } from '../../../core/types.ts';
import type { ValueOptions } from '../values/options.ts';
import { scalarDecoder } from '../values/text-decoder.ts';

const MAX_PRECISION = 38;
/** Beyond this many decimals, a number is taken for a measurement and not for an amount. */
const MAX_AMOUNT_SCALE = 4;

export const scalar = (kind: ScalarKind): DataType & { kind: ScalarKind } => ({ kind, nullable: true });

/** A DATE or a TIMESTAMP, if every text is one. A number is never taken for one. */
export function timeType(texts: readonly string[], options: ValueOptions): DataType | undefined {
  if (texts.some((text) => /^[\d\s]*$|^[+-]?[\d.]*\d$/.test(text) && !/\..*\./.test(text))) return undefined;
  const kinds = texts.some((text) => text.includes(':')) ? (['timestamp'] as const) : (['date', 'timestamp'] as const);
  return kinds.map(scalar).find((type) => fitsAll(texts, scalarDecoder(type, { ...options, truncateNanos: false })));
}

/** A type that keeps every number. There is none for `007` or `+49`, which would lose a character. */
export function numberType(texts: readonly string[]): DataType | undefined {
  if (!texts.every((text) => /^(-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|NaN|-?Infinity)$/.test(text))) return undefined;
  const fits = (kind: ScalarKind): boolean => fitsAll(texts, scalarDecoder(scalar(kind), {}));
  // A sample says little about the largest value to come, so there is no INT.
  if (texts.every((text) => /^-?\d+$/.test(text)) && fits('bigint')) return scalar('bigint');
  const isDouble = fits('double') && texts.every((text) => digitsOf(String(Number(text))) === digitsOf(text));
  const parts = texts.map((text) => /^-?(\d+)(?:\.(\d+))?$/.exec(text));
  const longest = (group: number): number =>
    parts.reduce((most, part) => Math.max(most, part?.[group]?.length ?? 0), 0);
  const [whole, scale] = [longest(1), longest(2)];
  const isDecimal = !parts.includes(null) && whole + scale <= MAX_PRECISION;
  if (isDouble && (!isDecimal || scale > MAX_AMOUNT_SCALE)) return scalar('double');
  const precision = whole + scale <= 15 ? 18 : MAX_PRECISION;
  return isDecimal ? { kind: 'decimal', precision, scale, nullable: true } : undefined;
}

function digitsOf(number: string): string {
  return number.replace(/[eE].*|\D/g, '').replace(/^0+|0+$/g, '');
}

function fitsAll(texts: readonly string[], decode: (text: string) => unknown): boolean {
  try {
    for (const text of texts) decode(text);
    return true;
  } catch (error) {
    if (error instanceof ValueError) return false;
    throw error;
  }
}
