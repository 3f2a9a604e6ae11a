import { isRecord } from './json.ts';
import { timestampToText } from './time.ts';

const PREVIEW_LENGTH = 80;

/** A value as JSON, with exact integers and microseconds. For messages and dead letters; formats have faster ways. */
export function valueToJson(value: unknown, depth = 0): string {
  if (depth > 100) return '"..."';
  const inner = (item: unknown): string => valueToJson(item, depth + 1);
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : `"${value}"`;
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? '"Invalid Date"' : `"${timestampToText(value)}"`;
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString('base64')}"`;
  if (Array.isArray(value)) return `[${value.map(inner).join(',')}]`;
  if (!isRecord(value)) return JSON.stringify(value) ?? 'null';
  const key = (name: unknown): string => {
    const text = inner(name);
    return text.startsWith('"') ? text : JSON.stringify(text);
  };
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return `{${entries.map(([name, item]) => `${key(name)}:${inner(item)}`).join(',')}}`;
}

/** A short form of a value, to name it in a message. */
export function previewValue(value: unknown): string {
  if (value instanceof Promise) return 'a Promise (use mapBatch for async work)';
  const text = value === undefined ? 'undefined' : printable(valueToJson(value));
  return text.length > PREVIEW_LENGTH ? `${text.slice(0, PREVIEW_LENGTH)}...` : text;
}

/** Spells out the characters that a terminal would act on instead of showing. */
export function printable(text: string): string {
  const short: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (char) => short[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
