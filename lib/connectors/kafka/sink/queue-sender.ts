import type { RefusedRow } from '../../../contracts/sink.ts';
import type { Deadline } from '../../../core/deadline.ts';
import type { Cluster } from '../client/cluster.ts';
import type { Compression } from '../client/codecs.ts';
import { BrokerError, errorName } from '../client/errors.ts';
import { describePartition, partitionKey, type TopicPartition } from '../client/request.ts';
import { type ProduceResult, type ProducerIdentity, produce } from '../client/write-requests.ts';
import type { Queue } from './queue.ts';

export interface Sending {
  readonly timestampMs: number;
  readonly deadline: Deadline;
  /** Takes a message that the broker will not have. May throw, to stop at the first. */
  refuse(row: RefusedRow): void;
}

/** The head of a queue, encoded. */
interface Attempt extends TopicPartition {
  readonly queue: Queue;
  readonly count: number;
  readonly plainBytes: number;
  readonly bytes: Buffer;
}

/** Just under the brokers' default message.max.bytes. */
const DEFAULT_BATCH_BYTES = 1_000_000;
const SEQUENCE_WRAP = 2 ** 31;

/**
 * Sends a producer's record batches, one at a time for each partition. The broker alone judges what is too large, as
 * only it knows the topic's limit: a batch that it refuses uses up no sequence numbers, and is sent again in parts.
 */
export class QueueSender {
  readonly #cluster: Cluster;
  readonly #producer: ProducerIdentity;
  readonly #compression: Compression;
  readonly #sequences = new Map<string, number>();
  /** By topic, where the default has proved too large. */
  readonly #batchBytes = new Map<string, number>();

  constructor(cluster: Cluster, producer: ProducerIdentity, compression: Compression) {
    this.#cluster = cluster;
    this.#producer = producer;
    this.#compression = compression;
  }

  /** Empties the queues. Their partitions must be part of the transaction. */
  async send(queues: readonly Queue[], sending: Sending): Promise<void> {
    for (let open = queues; open.length > 0; open = open.filter((queue) => queue.length > 0)) {
      const waiting = new Map(open.map((queue) => [partitionKey(queue), this.#encodeHead(queue, sending)]));
      await this.#cluster.retryingAnswered(sending.deadline, () => this.#produce(waiting, sending));
    }
  }

  /** What fails stays in `waiting`. It is sent again unchanged, so that a broker that did append it sees a duplicate. */
  async #produce(waiting: Map<string, Attempt>, sending: Sending): Promise<void> {
    // The broker's own limit is the shorter, so that slow replicas show as its answer and not as a dead connection.
    const timeoutMs = Math.ceil(this.#cluster.requestTimeoutMs / 2);
    const results = await this.#cluster.sendToLeaders([...waiting.values()], (attempts) =>
      produce(this.#producer.transactionalId, attempts, timeoutMs),
    );
    const errors = results.flatMap((result) => {
      const attempt = waiting.get(partitionKey(result));
      if (attempt && !this.#settle(attempt, result, sending)) {
        return [new BrokerError(result.errorCode, describePartition(result))];
      }
      waiting.delete(partitionKey(result));
      return [];
    });
    const error = errors.find(({ isTransient }) => !isTransient) ?? errors[0];
    if (error) throw error;
  }

  #encodeHead(queue: Queue, { timestampMs }: Sending): Attempt {
    const { topic, partition } = queue;
    const maxBytes = this.#batchBytes.get(topic) ?? DEFAULT_BATCH_BYTES;
    const baseSequence = this.#sequences.get(partitionKey(queue)) ?? 0;
    const settings = { producer: this.#producer, baseSequence, timestampMs, compression: this.#compression };
    return { topic, partition, queue, ...queue.encodeHead(maxBytes, settings) };
  }

  /** Acts on the broker's verdict. False when that is an error which is not about the messages. */
  #settle(
    { queue, count, plainBytes, bytes }: Attempt,
    { errorCode, invalid }: ProduceResult,
    sending: Sending,
  ): boolean {
    const kind = errorName(errorCode);
    if (errorCode === 0) {
      const key = partitionKey(queue);
      this.#sequences.set(key, ((this.#sequences.get(key) ?? 0) + count) % SEQUENCE_WRAP);
      queue.dropHead(count);
    } else if (kind === 'MESSAGE_TOO_LARGE' || kind === 'RECORD_LIST_TOO_LARGE') {
      const reason = `the message takes ${bytes.length} bytes, more than the max.message.bytes of topic ${queue.topic}`;
      if (count === 1) refuseAt(queue, [{ at: 0, reason }], sending);
      else this.#batchBytes.set(queue.topic, Math.min(plainBytes / 2, this.#batchBytes.get(queue.topic) ?? plainBytes));
    } else if (kind === 'INVALID_RECORD' && invalid.some(({ at }) => at >= 0 && at < count)) {
      refuseAt(queue, invalid, sending);
    } else {
      return false;
    }
    return true;
  }
}

function refuseAt(queue: Queue, refusals: ProduceResult['invalid'], sending: Sending): void {
  const reasons = new Map(refusals.map(({ at, reason }) => [at, reason]));
  for (const [at, reason] of reasons) {
    const index = queue.rowIndexAt(at);
    if (index !== undefined) sending.refuse({ index, reason });
  }
  queue.dropAt(new Set(reasons.keys()));
}
