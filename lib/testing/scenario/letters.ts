import { isRecord } from '../../core/json.ts';
import { valueToJson } from '../../core/value-text.ts';
import { failure, listed } from '../compare.ts';
import type { ExpectedLetter } from './script.ts';

/** Throws unless each letter can be paired with an expectation of its own. */
export function expectLetters(letters: readonly unknown[], expected: readonly ExpectedLetter[]): void {
  /** By the letter's index. */
  const takenBy = new Map<number, ExpectedLetter>();
  // A loose expectation gives its letter up to a stricter one, if it can find another.
  const pair = (wanted: ExpectedLetter, tried: Set<number>): boolean =>
    letters.some((letter, at) => {
      if (tried.has(at) || !matches(letter, wanted)) return false;
      const holder = takenBy.get(at);
      tried.add(at);
      if (holder && !pair(holder, tried)) return false;
      takenBy.set(at, wanted);
      return true;
    });
  const missing = expected.filter((wanted) => !pair(wanted, new Set()));
  const unexpected = letters.filter((_, at) => !takenBy.has(at));
  if (missing.length === 0 && unexpected.length === 0) return;
  const lines = [
    ...listed('missing', missing.map(describe)),
    ...listed('unexpected', unexpected.filter(isRecord).map(describe)),
  ];
  throw failure(['The dead letters differ.', ...lines].join('\n'));
}

function describe({ stage, origin, reason, raw }: { readonly [Name in keyof ExpectedLetter]?: unknown }): string {
  const given = Object.entries({ stage, origin, reason, raw }).filter(([, value]) => value !== undefined);
  const fields = given.map(([name, value]) => `${name}: ${value instanceof RegExp ? value : valueToJson(value)}`);
  return `{ ${fields.join(', ')} }`;
}

function matches(letter: unknown, wanted: ExpectedLetter): boolean {
  return Object.entries(wanted).every(([name, value]) => {
    const actual = isRecord(letter) ? letter[name] : undefined;
    return value instanceof RegExp ? String(actual).search(value) >= 0 : actual === value;
  });
}
