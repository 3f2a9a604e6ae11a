import { systemClock } from '../../../core/clock.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { settleAll } from '../../../core/settle.ts';
import type { Connection } from './connection.ts';
import { BrokerError, ConnectionLost, errorName, throwIfError } from './errors.ts';
import { type Address, type Isolation, listOffsets, metadata, type TopicMetadata } from './read-requests.ts';
import { describePartition, groupBy, partitionKey, type Request, type TopicPartition } from './request.ts';
import type { ConnectionSettings } from './settings.ts';

/** As the Java client's metadata.max.age.ms: how soon a writer sees added partitions. */
const METADATA_MAX_AGE_MS = 300_000;
const MAX_BACKOFF_MS = 250;
const MAX_LOST_CONNECTIONS = 3;
const LEADER_NOT_AVAILABLE = 5;

const nameOf = ({ host, port }: Address): string => `${host}:${port}`;

/** The connections to a cluster's brokers, and what is known of its topics. Its waits are in real time, as sockets' are. */
export class Cluster {
  readonly requestTimeoutMs: number;
  readonly #settings: () => Promise<ConnectionSettings>;
  readonly #connections = new Map<string, Promise<Connection>>();
  readonly #topics = new Map<string, { readonly metadata: TopicMetadata; readonly atMs: number }>();
  /** Brokers to ask for metadata, with the one that answered last in front. */
  #contacts: readonly Address[] = [];

  /** `settings` is called for each new connection, so that a rotated password is picked up. */
  constructor(settings: () => Promise<ConnectionSettings>, requestTimeoutMs: number) {
    this.#settings = settings;
    this.requestTimeoutMs = requestTimeoutMs;
  }

  async send<Result>(address: Address, request: Request<Result>): Promise<Result> {
    return (await this.#connection(address)).send(request);
  }

  /** For requests that every broker can answer, and that are safe to repeat. */
  async sendToAny<Result>(request: Request<Result>): Promise<Result> {
    let failure: unknown;
    const tried = new Set<string>();
    for await (const address of this.#candidates()) {
      if (tried.has(nameOf(address))) continue;
      tried.add(nameOf(address));
      try {
        const result = await this.send(address, request);
        this.#contacts = [address, ...this.#contacts.filter((other) => nameOf(other) !== nameOf(address))];
        return result;
      } catch (error) {
        if (!(error instanceof ConnectionLost)) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  /** Sends each leader one request for its partitions. */
  async sendToLeaders<Item extends TopicPartition, Result>(
    items: readonly Item[],
    request: (items: Item[]) => Request<Result[]>,
  ): Promise<Result[]> {
    const topics = await this.knownTopics(items.map((item) => item.topic));
    const groups = groupBy(items, (item) => {
      const leader = topics.get(item.topic)?.leaders[item.partition];
      if (!leader) throw new BrokerError(LEADER_NOT_AVAILABLE, describePartition(item));
      return leader;
    });
    return (await settleAll([...groups].map(([leader, group]) => this.send(leader, request(group))))).flat();
  }

  /** Asks the brokers afresh. A topic that does not exist is left out. */
  async describeTopics(names: readonly string[] | 'all', mayCreate = false): Promise<Map<string, TopicMetadata>> {
    const { brokers, topics } = await this.sendToAny(metadata(names, mayCreate));
    if (brokers.length === 0) {
      // A broker that is starting up knows of no topic either, which must not pass for their deletion.
      this.#contacts = [...this.#contacts.slice(1), ...this.#contacts.slice(0, 1)];
      throw new BrokerError(LEADER_NOT_AVAILABLE, 'the list of brokers');
    }
    const answered = this.#contacts.slice(0, 1).map(nameOf);
    // A bootstrap address is often an alias. Preferring a broker's own saves a connection.
    this.#contacts = brokers.toSorted(
      (left, right) => Number(answered.includes(nameOf(right))) - Number(answered.includes(nameOf(left))),
    );
    const found = topics.filter(({ errorCode }) => errorName(errorCode) !== 'UNKNOWN_TOPIC_OR_PARTITION');
    for (const topic of found) {
      throwIfError(topic.errorCode, `topic ${topic.name}`);
      this.#topics.set(topic.name, { metadata: topic, atMs: systemClock.nowMs() });
    }
    return new Map(found.map((topic) => [topic.name, topic]));
  }

  /** As `describeTopics`, from memory where that is recent. */
  async knownTopics(names: readonly string[], mayCreate = false): Promise<Map<string, TopicMetadata>> {
    const unique = [...new Set(names)];
    const known = unique.flatMap((name) => {
      const entry = this.#topics.get(name);
      return entry && systemClock.nowMs() - entry.atMs < METADATA_MAX_AGE_MS ? [entry.metadata] : [];
    });
    return known.length === unique.length
      ? new Map(known.map((topic) => [topic.name, topic]))
      : this.describeTopics(unique, mayCreate);
  }

  /** The first offset at or after a time, by `partitionKey`. -1 where there is none. */
  async offsetsAt(
    partitions: readonly TopicPartition[],
    atMs: number | ((partition: TopicPartition) => number),
    isolation: Isolation = 'committed',
  ): Promise<Map<string, number>> {
    const timed = partitions.map((item) => ({ ...item, atMs: typeof atMs === 'number' ? atMs : atMs(item) }));
    const results = await this.sendToLeaders(timed, (group) => listOffsets(group, isolation));
    for (const result of results) throwIfError(result.errorCode, describePartition(result));
    return new Map(results.map((result) => [partitionKey(result), result.offset]));
  }

  /** Repeats work that is safe to repeat, through leader changes and lost connections. */
  retrying<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    return this.#retry(deadline, work, MAX_LOST_CONNECTIONS);
  }

  /** Repeats work only after a broker has answered "not now", never after a request whose fate is unknown. */
  retryingAnswered<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    return this.#retry(deadline, work, 0);
  }

  async close(): Promise<void> {
    const opened = await Promise.allSettled(this.#connections.values());
    this.#connections.clear();
    this.#topics.clear();
    for (const result of opened) if (result.status === 'fulfilled') result.value.close();
  }

  async #retry<T>(deadline: Deadline, work: () => Promise<T>, maxLostConnections: number): Promise<T> {
    const giveUpAtMs = systemClock.nowMs() + this.requestTimeoutMs;
    for (let attempt = 0, lost = 0; ; attempt++) {
      deadline.throwIfPassed();
      try {
        return await work();
      } catch (error) {
        // This one only says that the transaction before is still being finished, which takes milliseconds.
        const isFinishing = error instanceof BrokerError && error.kind === 'CONCURRENT_TRANSACTIONS';
        const isTransient = error instanceof BrokerError && error.isTransient;
        if (error instanceof ConnectionLost || (isTransient && !isFinishing)) this.#topics.clear();
        const mayRepeat = error instanceof ConnectionLost ? lost++ < maxLostConnections : isTransient;
        if (!mayRepeat || systemClock.nowMs() >= giveUpAtMs) throw error;
        await systemClock.sleep(Math.min(MAX_BACKOFF_MS, isFinishing ? 1.3 ** attempt : 10 * 2 ** attempt));
      }
    }
  }

  async *#candidates(): AsyncIterable<Address> {
    yield* this.#contacts;
    yield* (await this.#settings()).bootstrap;
  }

  /** Callers queue behind one another here, so that a dead connection is replaced once. */
  #connection(address: Address): Promise<Connection> {
    const previous = this.#connections.get(nameOf(address));
    const current = (async () => {
      const connection = await previous;
      if (connection && (await connection.isAlive())) return connection;
      connection?.close();
      const [{ Connection }, settings] = await Promise.all([import('./connection.ts'), this.#settings()]);
      const fresh = new Connection(address, settings);
      await fresh.open();
      return fresh;
    })();
    this.#connections.set(nameOf(address), current);
    current.catch(() => {
      if (this.#connections.get(nameOf(address)) === current) this.#connections.delete(nameOf(address));
    });
    return current;
  }
}
