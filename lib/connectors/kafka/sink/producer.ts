import type { RefusedRow } from '../../../contracts/sink.ts';
import { systemClock } from '../../../core/clock.ts';
import { Deadline } from '../../../core/deadline.ts';
import { settleAll } from '../../../core/settle.ts';
import type { Cluster } from '../client/cluster.ts';
import type { Compression } from '../client/codecs.ts';
import { BrokerError, type BrokerErrorName, ConnectionLost } from '../client/errors.ts';
import type { Address } from '../client/read-requests.ts';
import { partitionKey, type Request, type TopicPartition } from '../client/request.ts';
import * as requests from '../client/write-requests.ts';
import { Accumulator, type MessageChunk } from './accumulator.ts';
import { type Marker, ProducerLost, type TransactionalProducer, type TransactionBroker } from './exactly-once.ts';
import type { Queue } from './queue.ts';
import { QueueSender, type Sending } from './queue-sender.ts';
import { partitionCounts } from './topics.ts';

/** A batch's messages. */
export interface Outbox {
  readonly timestampMs: number;
  /** When false, the first refusal ends the sending. */
  readonly keepsRefused: boolean;
  /** Each call starts over. */
  chunks(refuse: (row: RefusedRow) => void): AsyncIterable<MessageChunk>;
}

export interface ProducerSettings {
  readonly marker: TopicPartition;
  readonly compression: Compression;
}

/** Messages are gathered up to this much while the ones before them are on their way. */
const SEND_BYTES = 2 * 1024 * 1024;
const ABORT_TIMEOUT_MS = 2000;

const FENCED: readonly (BrokerErrorName | undefined)[] = [
  ...(['INVALID_PRODUCER_EPOCH', 'PRODUCER_FENCED', 'INVALID_TXN_STATE', 'INVALID_PRODUCER_ID_MAPPING'] as const),
  // A broker has forgotten a producer that was idle for long.
  ...(['UNKNOWN_PRODUCER_ID', 'OUT_OF_ORDER_SEQUENCE_NUMBER'] as const),
];

export function transactionBroker(cluster: Cluster, settings: ProducerSettings): TransactionBroker<Outbox> {
  return {
    initialise: (id, timeoutMs, deadline) =>
      asProducerErrors(async () => {
        const coordinators = new Coordinators(cluster, id);
        const identity = await coordinators.ask('transactional id', requests.initProducerId(id, timeoutMs), deadline);
        return new KafkaProducer(cluster, coordinators, identity, settings);
      }),
  };
}

/**
 * No request is repeated after a lost connection. The first copy could still arrive, inside the next transaction, and
 * only initialising again shuts it out.
 */
class Coordinators {
  readonly #cluster: Cluster;
  readonly #id: string;
  readonly #addresses = new Map<requests.CoordinatorKind, Address>();

  /** `id` is both the transactional id and the marker's group. */
  constructor(cluster: Cluster, id: string) {
    this.#cluster = cluster;
    this.#id = id;
  }

  ask<Result>(kind: requests.CoordinatorKind, request: Request<Result>, deadline: Deadline): Promise<Result> {
    return this.#cluster.retryingAnswered(deadline, async () => {
      const address =
        this.#addresses.get(kind) ?? (await this.#cluster.sendToAny(requests.findCoordinator(kind, this.#id)));
      this.#addresses.set(kind, address);
      try {
        return await this.#cluster.send(address, request);
      } catch (error) {
        if (error instanceof BrokerError && error.kind?.includes('COORDINATOR')) this.#addresses.delete(kind);
        throw error;
      }
    });
  }
}

class KafkaProducer implements TransactionalProducer<Outbox> {
  readonly #cluster: Cluster;
  readonly #coordinators: Coordinators;
  readonly #identity: requests.ProducerIdentity;
  readonly #marker: TopicPartition;
  readonly #sender: QueueSender;
  /** The partitions of the open transaction. */
  readonly #joined = new Set<string>();
  /** Settles when the marker's group has joined the open transaction. */
  #groupJoined: Promise<void> | undefined;
  #transactions = 0;
  /** A request of the open transaction got no answer, and may yet arrive. */
  #hasStrayRequest = false;

  constructor(
    cluster: Cluster,
    coordinators: Coordinators,
    identity: requests.ProducerIdentity,
    settings: ProducerSettings,
  ) {
    this.#cluster = cluster;
    this.#coordinators = coordinators;
    this.#identity = identity;
    this.#marker = settings.marker;
    this.#sender = new QueueSender(cluster, identity, settings.compression);
  }

  readMarker(deadline: Deadline): Promise<Marker | undefined> {
    const request = requests.stableOffsetFetch(this.#identity.transactionalId, this.#marker);
    return asProducerErrors(() => this.#coordinators.ask('group', request, deadline));
  }

  async send(outbox: Outbox, deadline: Deadline): Promise<readonly RefusedRow[]> {
    const refused: RefusedRow[] = [];
    const sending: Sending = { timestampMs: outbox.timestampMs, deadline, refuse: (row) => refused.push(row) };
    this.#joined.clear();
    this.#groupJoined = undefined;
    const shouldStop = (): boolean => !outbox.keepsRefused && refused.length > 0;
    await asProducerErrors(() => this.#noteLoss(this.#sendAll(outbox, sending, shouldStop)));
    return refused.sort((left, right) => left.index - right.index);
  }

  commit(marker: Marker, deadline: Deadline): Promise<void> {
    const identity = this.#identity;
    return asProducerErrors(async () => {
      try {
        await this.#joinGroup(deadline);
        const request = requests.txnOffsetCommit(identity, identity.transactionalId, { ...this.#marker, ...marker });
        await this.#noteLoss(this.#coordinators.ask('group', request, deadline));
      } catch (error) {
        await this.abort().catch(() => undefined);
        throw error;
      }
      await this.#coordinators.ask('transactional id', requests.endTxn(identity, 'commit'), deadline);
    });
  }

  /**
   * An abort keeps the epoch, so a broker that does not verify transactions (before Kafka 3.6) would take a stray
   * request after it as the start of the next one. Initialising again aborts under a new epoch, which shuts it out.
   */
  async abort(): Promise<void> {
    if (this.#hasStrayRequest) return;
    const soon = new Deadline(systemClock, systemClock.nowMs() + ABORT_TIMEOUT_MS);
    await this.#groupJoined?.catch(() => undefined);
    await soon.race(this.#coordinators.ask('transactional id', requests.endTxn(this.#identity, 'abort'), soon));
  }

  #noteLoss(work: Promise<void>): Promise<void> {
    return work.catch((error: unknown) => {
      this.#hasStrayRequest ||= error instanceof ConnectionLost;
      throw error;
    });
  }

  async #sendAll(outbox: Outbox, sending: Sending, shouldStop: () => boolean): Promise<void> {
    const { producerId, epoch } = this.#identity;
    const waiting = new Accumulator(producerId + epoch + this.#transactions++);
    const countsFor = partitionCounts(this.#cluster, sending.deadline);
    let inFlight: Promise<void> = Promise.resolve();
    try {
      for await (const messages of outbox.chunks(sending.refuse)) {
        const counts = await countsFor(messages.highestPartitions);
        messages.forEach((message) => {
          const refusal = waiting.add(message, counts.get(message.topic) ?? 0);
          if (refusal) sending.refuse(refusal);
        });
        if (shouldStop()) return;
        if (waiting.bytes >= SEND_BYTES) {
          await inFlight;
          inFlight = this.#sendQueues(waiting.drain(), sending);
          inFlight.catch(() => undefined);
        }
      }
    } finally {
      await inFlight;
    }
    await this.#sendQueues(waiting.drain(), sending);
  }

  async #sendQueues(queues: readonly Queue[], sending: Sending): Promise<void> {
    const added = queues.filter((queue) => !this.#joined.has(partitionKey(queue)));
    if (added.length > 0) {
      const request = requests.addPartitionsToTxn(this.#identity, added);
      await this.#coordinators.ask('transactional id', request, sending.deadline);
      for (const queue of added) this.#joined.add(partitionKey(queue));
    }
    // The group joins while the records travel, which saves a round trip.
    await settleAll([this.#sender.send(queues, sending), this.#joinGroup(sending.deadline)]);
  }

  #joinGroup(deadline: Deadline): Promise<void> {
    const request = requests.addOffsetsToTxn(this.#identity, this.#identity.transactionalId);
    this.#groupJoined ??= this.#coordinators.ask('transactional id', request, deadline);
    return this.#groupJoined;
  }
}

async function asProducerErrors<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ConnectionLost) throw new ProducerLost(`kafka sink: ${error.message}`, false);
    if (!(error instanceof BrokerError) || !FENCED.includes(error.kind)) throw error;
    const advice = 'Another invocation took over, or the transaction outlasted transactionTimeout. Nothing is lost.';
    throw new ProducerLost(`kafka sink: ${error.message} ${advice}`, true);
  }
}
