import type { RefusedRow } from '../../../contracts/sink.ts';
import { TOO_LONG } from '../../../formats/read/record-text.ts';
import type { RecordContent } from '../client/batch-writer.ts';
import { partitionForKey } from './partitioner.ts';
import { Queue } from './queue.ts';

export interface Message extends RecordContent {
  /** Its row's place in the batch. */
  readonly index: number;
  readonly topic: string;
  readonly partition: number | null;
}

/** Some of a batch's messages. An object for each would make V8 enlarge its heap by more than the batch's size. */
export interface MessageChunk {
  /** For each of their topics, the highest partition that one names, or 0. */
  readonly highestPartitions: ReadonlyMap<string, number>;
  /** A message holds only during its call. */
  forEach(visit: (message: Message) => void): void;
}

/** Sorts messages by partition until they are sent. */
export class Accumulator {
  bytes = 0;
  #queues = new Map<string, Queue[]>();
  /** Those of the last drain. They are empty by the next, and their buffers then serve again. */
  #drained: readonly Queue[] = [];
  /** Messages with no key stay on one partition until the next send, as in Java's client. */
  #sticky: number;

  /** `spread` chooses the first such partition. */
  constructor(spread: number) {
    this.#sticky = spread;
  }

  /** Returns why the message is refused, if it is. */
  add(message: Message, partitionCount: number): RefusedRow | undefined {
    const { index, topic, key } = message;
    const partition =
      message.partition ?? (key === null ? this.#sticky % partitionCount : partitionForKey(key, partitionCount));
    if (partition < 0 || partition >= partitionCount) {
      return { index, reason: `topic ${topic} has no partition ${partition}, only 0 to ${partitionCount - 1}` };
    }
    const queues = this.#queuesOf(topic);
    queues[partition] ??= new Queue(topic, partition);
    const size = queues[partition].add(index, message);
    if (size === undefined) return { index, reason: TOO_LONG };
    this.bytes += size;
    return undefined;
  }

  /** What the call before gave must have been sent. */
  drain(): Queue[] {
    const queues = [...this.#queues.values()].flat().filter((queue) => queue.length > 0);
    this.#queues = new Map();
    for (const queue of this.#drained) this.#queuesOf(queue.topic)[queue.partition] = queue;
    this.#drained = queues;
    this.bytes = 0;
    this.#sticky++;
    return queues;
  }

  #queuesOf(topic: string): Queue[] {
    let queues = this.#queues.get(topic);
    if (!queues) {
      queues = [];
      this.#queues.set(topic, queues);
    }
    return queues;
  }
}
