import type { RefusedRow } from '../../../contracts/sink.ts';
import { LIMITS } from '../../../core/limits.ts';
import { TOO_LONG } from '../../../formats/read/record-text.ts';
import { type RecordContent, recordBytes } from '../client/batch-writer.ts';
import type { TopicPartition } from '../client/request.ts';
import { partitionForKey } from './partitioner.ts';

export interface Message extends RecordContent {
  /** Its row's place in the batch. */
  readonly index: number;
  readonly topic: string;
  readonly partition: number | null;
}

/** Messages for one partition, in order. */
export interface Queue extends TopicPartition {
  readonly messages: Message[];
  /** `recordBytes` of each message. */
  readonly sizes: number[];
}

/** Sorts messages by partition until they are sent. */
export class Accumulator {
  bytes = 0;
  #queues = new Map<string, Queue[]>();
  /** Messages with no key stay on one partition until the next send, as in Java's client. */
  #sticky: number;

  /** `spread` chooses the first such partition. */
  constructor(spread: number) {
    this.#sticky = spread;
  }

  /** Returns why the message is refused, if it is. */
  add(message: Message, partitionCount: number): RefusedRow | undefined {
    const { index, topic, key } = message;
    const size = recordBytes(message);
    if (size > LIMITS.recordBytes) return { index, reason: TOO_LONG };
    const partition =
      message.partition ?? (key === null ? this.#sticky % partitionCount : partitionForKey(key, partitionCount));
    if (partition < 0 || partition >= partitionCount) {
      return { index, reason: `topic ${topic} has no partition ${partition}, only 0 to ${partitionCount - 1}` };
    }
    let queues = this.#queues.get(topic);
    if (!queues) {
      queues = [];
      this.#queues.set(topic, queues);
    }
    const queue = queues[partition] ?? { topic, partition, messages: [], sizes: [] };
    queues[partition] = queue;
    queue.messages.push(message);
    queue.sizes.push(size);
    this.bytes += size;
    return undefined;
  }

  drain(): Queue[] {
    const queues = [...this.#queues.values()].flat();
    this.#queues = new Map();
    this.bytes = 0;
    this.#sticky++;
    return queues;
  }
}
