import { createHash } from 'node:crypto';
import type { PushedRecord } from '../../../contracts/source.ts';
import type { Evidence, Position } from './offsets.ts';

// A pushed record below the committed offset is skipped as a duplicate. An event does not say which incarnation of a
// topic it comes from, so a lane keeps a few facts that every true duplicate agrees with.

const MAX_GAPS = 8;
const DIGEST_LENGTH = 11;

/** Why a record below `next` cannot be one that the lane has committed. Undefined when it can. */
export function objectionTo(record: PushedRecord, { next, evidence }: Position): string | undefined {
  if (!evidence) return undefined;
  const { offset, timestampMs } = record;
  if (offset < evidence.first) return `the lane started at offset ${evidence.first}`;
  if (evidence.gaps.some(([from, to]) => offset >= from && offset < to)) return 'no event has held that offset before';
  if (timestampMs > evidence.newestMs) return 'its timestamp is later than that of any committed record';
  if (offset !== next - 1 || evidence.last === undefined) return undefined;
  const digest = digestOf(record);
  const isComparable = digest[0] === evidence.last[0];
  return isComparable && digest !== evidence.last ? 'a different record was committed at that offset' : undefined;
}

/** The position after one partition's records, which are in order and of which at least the last is new. */
export function advanced(position: Position | undefined, records: readonly PushedRecord[], nowMs: number): Position {
  const fresh = records.filter(({ offset }) => offset >= (position?.next ?? 0));
  const [head, last] = [fresh[0], fresh.at(-1)];
  if (!head || !last) return position ?? { next: 0 };
  const before = position ? (position.evidence ?? inherited(nowMs)) : { newestMs: -1, first: head.offset, gaps: [] };
  const gap: Evidence['gaps'] = position && head.offset > position.next ? [[position.next, head.offset]] : [];
  const evidence: Evidence = {
    newestMs: records.reduce((newestMs, { timestampMs }) => Math.max(newestMs, timestampMs), before.newestMs),
    last: digestOf(last),
    first: before.first,
    gaps: [...before.gaps, ...gap].slice(-MAX_GAPS),
  };
  return { next: last.offset + 1, evidence };
}

/** For a position that came from a reset or a pulled source. Of the records below it, only their age is known. */
function inherited(nowMs: number): Evidence {
  return { newestMs: nowMs, first: 0, gaps: [] };
}

/** Lambda's registry support rewrites keys and values by the trigger's settings, so then only the time counts. */
function digestOf({ timestampMs, key, value, keySchema, valueSchema }: PushedRecord): string {
  const isRewritten = keySchema !== undefined || valueSchema !== undefined;
  const hash = createHash('sha256').update(`${timestampMs},`);
  // A trigger may give an empty key or value as a missing one.
  if (!isRewritten)
    hash
      .update(`${key?.length ?? 0},`)
      .update(key ?? '')
      .update(value ?? '');
  return `${isRewritten ? 't' : 'r'}${hash.digest('base64url').slice(0, DIGEST_LENGTH)}`;
}
