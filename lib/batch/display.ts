import { isRecord } from '../core/json.ts';
import { timestampToText } from '../core/time.ts';
import type { DataType } from '../core/types.ts';
import { printable } from '../core/value-text.ts';

/** A value as Spark shows it, with control characters spelled out so that a terminal does not act on them. */
export function displayText(type: DataType, value: unknown, nullText = 'NULL'): string {
  const inner = (innerType: DataType, item: unknown): string => displayText(innerType, item, nullText);
  if (value === null) return nullText;
  if (type.kind === 'array' && Array.isArray(value)) {
    return `[${value.map((item) => inner(type.element, item)).join(', ')}]`;
  }
  if (type.kind === 'map' && value instanceof Map) {
    return `{${[...value].map(([key, item]) => `${inner(type.key, key)} -> ${inner(type.value, item)}`).join(', ')}}`;
  }
  if (type.kind === 'struct' && isRecord(value)) {
    return `{${type.fields.map((field) => inner(field.type, value[field.name])).join(', ')}}`;
  }
  if (value instanceof Date) return timestampText(value);
  if (value instanceof Uint8Array) return bytesText(value);
  if (typeof value === 'number' && type.kind === 'double') return javaNumber(value);
  if (typeof value === 'number' && type.kind === 'float') return javaNumber(shortestFloat(value));
  return printable(String(value));
}

function timestampText(value: Date): string {
  return timestampToText(value)
    .replace('T', ' ')
    .replace(/\.?0*Z$/, '');
}

function bytesText(bytes: Uint8Array): string {
  const hex = Buffer.from(bytes).toString('hex').toUpperCase();
  return `[${hex.replace(/..(?!$)/g, '$& ')}]`;
}

/** As Java's `Double.toString`: always a fraction, and an exponent below 0.001 and from ten million. */
function javaNumber(value: number): string {
  if (!Number.isFinite(value)) return String(value);
  if (Object.is(value, -0)) return '-0.0';
  const isPlain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e7);
  const [digits = '', exponent] = (isPlain ? String(value) : value.toExponential()).split('e');
  return `${digits}${digits.includes('.') ? '' : '.0'}${exponent === undefined ? '' : `E${Number(exponent)}`}`;
}

/** The double with the fewest digits that is the same FLOAT: 0.1, not 0.10000000149011612. */
function shortestFloat(value: number): number {
  for (let digits = 1; digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Object.is(Math.fround(short), value)) return short;
  }
  return value;
}
