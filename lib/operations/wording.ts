import { isRecord, type Json } from '../core/json.ts';

const MAX_OFFSETS_LENGTH = 800;

const TIME_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function countText(value: number | undefined): string {
  return value === undefined ? '-' : value.toLocaleString('en-US');
}

export function counted(count: number, noun: string): string {
  return `${countText(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** Such as `40 ms`, `1.25 s` or `3 h 20 min`. */
export function durationText(durationMs: number): string {
  const at = TIME_UNITS.findIndex(([, unitMs]) => durationMs >= unitMs);
  const [large, small] = [TIME_UNITS[at], TIME_UNITS[at + 1]];
  if (!large) return `${rounded(durationMs)} ms`;
  if (!small) return `${rounded(durationMs / large[1])} ${large[0]}`;
  return `${Math.floor(durationMs / large[1])} ${large[0]} ${Math.floor((durationMs % large[1]) / small[1])} ${small[0]}`;
}

export function rounded(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function timeText(atMs: number): string {
  return `${new Date(atMs).toISOString().slice(0, -5)}Z`;
}

/**
 * The way from one offset to another. Offsets are the source's own JSON: with a `next` for each partition, those that
 * move are listed. Undefined when they only point to lane files, which tells a reader nothing.
 */
export function moveText(from: Json, to: Json): string | undefined {
  const [before, after] = [nextByPartition(from), nextByPartition(to)];
  if (after.size > 0) {
    const moves = [...after].flatMap(([key, next]) =>
      next === before.get(key) ? [] : `${key} from ${before.get(key) ?? 'its start'} to ${next}`,
    );
    return moves.length > 0 ? shortened(moves.join(', '), MAX_OFFSETS_LENGTH) : 'no offset moves';
  }
  if (JSON.stringify([from, to]).includes('/batches/')) return undefined;
  return `from ${from === null ? 'the start' : jsonText(from)} to ${to === null ? 'the start' : jsonText(to)}`;
}

function nextByPartition(offset: Json): Map<string, unknown> {
  const entries = isRecord(offset) ? Object.entries(offset) : [];
  return new Map(entries.flatMap(([key, at]) => (isRecord(at) && 'next' in at ? [[key, at.next]] : [])));
}

export function jsonText(value: Json): string {
  return shortened(JSON.stringify(value), MAX_OFFSETS_LENGTH / 2);
}

export function shortened(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength).replace(/\p{Surrogate}$/u, '')}...` : text;
}
