import { AssertionError } from 'node:assert';
import { isRecord } from '../core/json.ts';
import { valueToJson } from '../core/value-text.ts';

const MAX_LISTED = 10;

/** Every runner knows Node's own assertion error. */
export function failure(message: string): AssertionError {
  return new AssertionError({ message });
}

/** Throws unless both have the same rows, each as often, in any order. Rows are compared as JSON with exact numbers. */
export function expectSameRows(actual: readonly unknown[], expected: readonly unknown[], problem: string): void {
  const [held, wanted] = [actual.map(rowText), expected.map(rowText)];
  const differences = [...listed('missing', without(wanted, held)), ...listed('unexpected', without(held, wanted))];
  if (differences.length > 0) throw failure([problem, ...differences].join('\n'));
}

export function listed(label: string, texts: readonly string[]): string[] {
  const lines = texts.slice(0, MAX_LISTED).map((text) => `  ${label}: ${text}`);
  return texts.length > MAX_LISTED ? [...lines, `  ${label}: ${texts.length - MAX_LISTED} more`] : lines;
}

function without(texts: readonly string[], removed: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const text of removed) counts.set(text, (counts.get(text) ?? 0) + 1);
  return texts.filter((text) => {
    const left = counts.get(text) ?? 0;
    counts.set(text, left - 1);
    return left <= 0;
  });
}

function rowText(row: unknown): string {
  return valueToJson(sorted(row));
}

function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sorted);
  if (!isRecord(value) || value instanceof Date || value instanceof Uint8Array) return value;
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  entries.sort(([left], [right]) => (valueToJson(left) < valueToJson(right) ? -1 : 1));
  return new Map(entries.map(([name, item]) => [name, sorted(item)]));
}
