import { isRecord, type Json } from '../core/json.ts';

const MAX_POSITION_LENGTH = 300;

const TIME_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function countText(value: number | undefined): string {
  return value === undefined ? '-' : value.toLocaleString('en-US');
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${countText(count)} ${count === 1 ? noun : plural}`;
}

export function durationText(durationMs: number): string {
  const [unit, unitMs] = TIME_UNITS.find(([, size]) => durationMs >= size) ?? ['ms', 1];
  return `${rounded(durationMs / unitMs)} ${unit}`;
}

export function rounded(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function timeText(atMs: number): string {
  return `${new Date(atMs).toISOString().slice(0, -5)}Z`;
}

/** An offset is the source's own JSON. One that has a `next` for each partition is shown as just those. */
export function positionText(offset: Json): string {
  if (offset === null) return 'the start';
  const entries = isRecord(offset) ? Object.entries(offset) : [];
  const partitions = entries.flatMap(([key, at]) => (isRecord(at) && 'next' in at ? `${key} at ${at.next}` : []));
  const isPerPartition = partitions.length > 0 && partitions.length === entries.length;
  return shortened(isPerPartition ? partitions.join(', ') : JSON.stringify(offset), MAX_POSITION_LENGTH);
}

export function shortened(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength).replace(/\p{Surrogate}$/u, '')}...` : text;
}
