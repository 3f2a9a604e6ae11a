import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { isRecord, type Json } from '../../../core/json.ts';
import { storedFormat } from '../../../core/stored.ts';
import type { TopicMetadata } from '../client/read-requests.ts';
import type { TopicPartition } from '../client/request.ts';

const offset = z.int().nonnegative();

const evidenceShape = z.object({
  /** No record below `next` has a later timestamp. */
  newestMs: z.number(),
  /** A digest of the record just below `next`. */
  last: z.string().optional(),
  /** Where the lane started. It committed nothing below this. */
  first: offset,
  /** The latest ranges, as [from, to), that one event ended before and the next started after. */
  gaps: z.array(z.tuple([offset, offset])),
});

const positionShape = z.object({
  /** The first offset that has not been read. */
  next: offset,
  /** The start of the topic's id, where the brokers have been asked. */
  topicId: z.string().optional(),
  /** What a pushed record below `next` must agree with to count as a duplicate. */
  evidence: evidenceShape.optional(),
});

export type Evidence = z.output<typeof evidenceShape>;
export type Position = z.output<typeof positionShape>;

/** A source's offset, pulled or pushed: a position for each partition, under its `partitionKey`. */
export type Positions = Map<string, Position>;

const positionFormat = storedFormat('Kafka offset', 1, positionShape);

/** 48 bits tell one topic from its namesake, and keep the checkpoint item small. */
const TOPIC_ID_LENGTH = 8;

export function readPositions(stored: Json): Positions {
  if (stored === null) return new Map();
  if (!isRecord(stored)) {
    throw new MillraceError(
      'DAMAGED_CHECKPOINT',
      "The checkpoint's offset is not Kafka's. Start with a new checkpoint.",
    );
  }
  return new Map(
    Object.entries(stored).map(([key, value]) => [key, positionFormat.read(value, `The offset of ${key}`)]),
  );
}

export function writePositions(positions: Positions): Json {
  return Object.fromEntries([...positions].map(([key, position]) => [key, positionFormat.write(position)]));
}

/** A lane may hold copies of other lanes' initial positions, so for each partition, one that has moved counts. */
export function mergePositions(initial: Json, lanes: readonly Json[]): Json {
  const before = readPositions(initial);
  const moved: Positions = new Map();
  for (const [key, position] of lanes.flatMap((lane) => [...readPositions(lane)])) {
    const hasMoved = !isDeepStrictEqual(position, before.get(key));
    if (hasMoved && position.next > (moved.get(key)?.next ?? -1)) moved.set(key, position);
  }
  return writePositions(new Map([...before, ...moved]));
}

export function parsePartitionKey(key: string): TopicPartition {
  const dash = key.lastIndexOf('-');
  return { topic: key.slice(0, dash), partition: Number(key.slice(dash + 1)) };
}

export function shortTopicId(topic: TopicMetadata | undefined): string | undefined {
  return topic?.id?.slice(0, TOPIC_ID_LENGTH);
}

/** Depends on nothing but the partition, so none changes lanes when others appear. Checkpoints rely on this rule. */
export function shardOf({ topic, partition }: TopicPartition, shards: number): number {
  return shards === 1 ? 0 : (createHash('sha256').update(topic).digest().readUInt32BE() + partition) % shards;
}

export function byPartition(left: TopicPartition, right: TopicPartition): number {
  if (left.topic === right.topic) return left.partition - right.partition;
  return left.topic < right.topic ? -1 : 1;
}
