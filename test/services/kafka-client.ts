import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { KafkaAddress } from './kafka.ts';
import { uniqueName } from './names.ts';
import { requireTool, run } from './tools.ts';

const LEADER_TIMEOUT_MS = 60_000;

export interface TopicOptions {
  readonly name?: string;
  /** Default: 1. */
  readonly partitions?: number;
  readonly config?: Readonly<Record<string, string>>;
}

export interface ProduceOptions {
  /** Default: by key as Java does, and at random without one. */
  readonly partition?: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** More arguments for kcat, such as `['-z', 'zstd']`. */
  readonly args?: readonly string[];
}

export interface ConsumedRecord {
  readonly partition: number;
  readonly offset: number;
  readonly timestampMs: number;
  readonly key: string | null;
  readonly value: string | null;
  readonly headers: Record<string, string | null>;
}

export interface TestTopic {
  readonly name: string;
  /** Sends text with kcat. A record with a key and an empty or null value is a tombstone. */
  produce(
    records: readonly (string | { readonly key: string; readonly value: string | null })[],
    options?: ProduceOptions,
  ): Promise<void>;
  /** Reads the whole topic as text with kcat, ordered by partition and offset. Default: read_committed. */
  consume(isolation?: 'read_committed' | 'read_uncommitted'): Promise<ConsumedRecord[]>;
}

/** Runs kcat against the plain listener. */
export function kcat(address: KafkaAddress, args: readonly string[], input?: string | Uint8Array): Promise<string> {
  return run(requireTool('kcat', 'kcat'), ['-b', address.brokers.join(','), ...args], { input });
}

/** Creates a topic, and waits until each partition takes requests. */
export async function createTopic(address: KafkaAddress, options: TopicOptions = {}): Promise<TestTopic> {
  const { name = uniqueName(), partitions = 1, config = {} } = options;
  const { default: kafkajs } = await import('./kafkajs.ts');
  const admin = new kafkajs.Kafka({ brokers: address.brokers, logLevel: kafkajs.logLevel.NOTHING }).admin();
  await admin.connect();
  try {
    const configEntries = Object.entries(config).map(([setting, value]) => ({ name: setting, value }));
    const topics = [{ topic: name, numPartitions: partitions, replicationFactor: 1, configEntries }];
    if (!(await admin.createTopics({ topics, waitForLeaders: false, timeout: LEADER_TIMEOUT_MS }))) {
      throw new Error(`The topic ${name} exists already`);
    }
  } finally {
    await admin.disconnect();
  }
  await waitForLeaders(address, name, partitions);
  return topicOf(address, name);
}

/** A topic that exists already. */
export function topicOf(address: KafkaAddress, name: string): TestTopic {
  return {
    name,
    async produce(records, { partition, headers = {}, args = [] } = {}) {
      // kcat splits its input on text, so the separators must be in no record.
      const [afterKey, afterRecord] = [`<${randomUUID()}>`, `[${randomUUID()}]`];
      const texts = records.map((each) => (typeof each === 'string' ? each : each.key + afterKey + (each.value ?? '')));
      if (texts.includes('')) throw new Error('kcat cannot send a record that has neither a key nor a value');
      const flags = ['-P', '-t', name, '-Z', '-K', afterKey, '-D', afterRecord, '-X', 'partitioner=murmur2_random'];
      flags.push('-X', 'max.in.flight=1');
      if (partition !== undefined) flags.push('-p', String(partition));
      for (const [header, value] of Object.entries(headers)) flags.push('-H', `${header}=${value}`);
      await kcat(address, [...flags, ...args], texts.map((text) => text + afterRecord).join(''));
    },
    async consume(isolation = 'read_committed') {
      const settings = ['-X', `isolation.level=${isolation}`, '-X', 'fetch.wait.max.ms=10'];
      const lines = await kcat(address, ['-C', '-t', name, '-o', 'beginning', '-e', '-q', '-J', ...settings]);
      const records = lines.split('\n').filter(Boolean).map(recordOf);
      return records.sort((a, b) => a.partition - b.partition || a.offset - b.offset);
    },
  };
}

async function waitForLeaders(address: KafkaAddress, topic: string, partitions: number): Promise<void> {
  const ends = Array.from({ length: partitions }, (_, partition) => ['-t', `${topic}:${partition}:-1`]).flat();
  const deadlineMs = Date.now() + LEADER_TIMEOUT_MS;
  for (;;) {
    const answer = await kcat(address, ['-Q', '-m', '1', ...ends]).catch(String);
    if (answer.match(/ offset \d+$/gm)?.length === partitions) return;
    if (Date.now() > deadlineMs) throw new Error(`The topic ${topic} got no leader: ${answer}`);
    await delay(25);
  }
}

function recordOf(line: string): ConsumedRecord {
  const { partition, offset, ts, key, payload, headers: namesAndValues = [] } = JSON.parse(line);
  const headers: ConsumedRecord['headers'] = {};
  for (let at = 0; at < namesAndValues.length; at += 2) headers[namesAndValues[at]] = namesAndValues[at + 1];
  return { partition, offset, timestampMs: ts, key, value: payload, headers };
}
