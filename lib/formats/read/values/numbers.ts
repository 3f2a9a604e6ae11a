import { decimalFromText } from '../../../core/decimal.ts';

const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const NOT_FINITE = new Map([
  ['nan', Number.NaN],
  ...['inf', '+inf', 'infinity', '+infinity'].map((word) => [word, Number.POSITIVE_INFINITY] as const),
  ...['-inf', '-infinity'].map((word) => [word, Number.NEGATIVE_INFINITY] as const),
]);

/** `1.0` and `1e3` are whole numbers, and `1.7` is not. */
export function integerParser(bits: number): (text: string) => number | undefined {
  const bound = 2 ** (bits - 1);
  return (text) => {
    const number = Number(/^-?\d{1,10}$/.test(text) ? text : decimalFromText(text, 10, 0));
    // Adding zero turns -0 into 0.
    return number >= -bound && number < bound ? number + 0 : undefined;
  };
}

export function parseBigint(text: string): bigint | undefined {
  if (/^-?\d{1,18}$/.test(text)) return BigInt(text);
  const number = decimalFromText(text, 19, 0);
  return number !== undefined && BigInt.asIntN(64, number) === number ? number : undefined;
}

/** A fraction becomes the nearest value. An overflow, an underflow, and a whole number that would change do not fit. */
export function floatParser(kind: 'float' | 'double'): (text: string) => number | undefined {
  const alwaysExact = kind === 'float' ? 2 ** 24 : 2 ** 53;
  return (text) => {
    if (!NUMBER.test(text)) return NOT_FINITE.get(text.toLowerCase());
    const number = kind === 'float' ? Math.fround(Number(text)) : Number(text);
    if (number === 0) return /^[^e]*[1-9]/i.test(text) ? undefined : number;
    if (Math.abs(number) < alwaysExact) return number;
    return Number.isFinite(number) && keepsDigits(text, number) ? number : undefined;
  };
}

function keepsDigits(text: string, number: number): boolean {
  const digits = /^[+-]?0*(\d{0,99}[1-9])0*$/.exec(text)?.[1];
  if (digits === undefined) return true;
  const size = Math.abs(number);
  const spellings = [size.toExponential(digits.length - 1), size.toExponential()];
  return spellings.some((spelling) => spelling.replace(/\.|e.*/g, '') === digits);
}
