import type {
  Sink,
  SinkBatch,
  SinkCapabilities,
  SinkContext,
  WriteContext,
  WriteResult,
} from '../../../contracts/sink.ts';
import { registryFor } from '../../../formats/avro/options.ts';
import type { SchemaRegistry } from '../../../formats/avro/registry.ts';
import type { Cluster } from '../client/cluster.ts';
import { reported } from '../client/errors.ts';
import { findCoordinator, stableOffsetFetch } from '../client/write-requests.ts';
import { clusterOpener } from '../connection-options.ts';
import { ExactlyOnceWriter } from './exactly-once.ts';
import { MessageReader } from './message-reader.ts';
import { parseSinkOptions, type SinkOptions } from './options.ts';
import { type Outbox, transactionBroker } from './producer.ts';
import { requireTopics } from './topics.ts';

const OWNER = 'kafka sink';

interface Link {
  readonly cluster: Cluster;
  readonly writer: ExactlyOnceWriter<Outbox>;
}

export class KafkaSink implements Sink {
  readonly name: string;
  readonly capabilities: SinkCapabilities = {
    outputModes: ['append', 'update', 'complete'],
    truncate: false,
    guarantee: 'exactly-once',
  };
  readonly #options: SinkOptions;
  readonly #openCluster: (context: SinkContext) => Cluster;
  readonly #registry: SchemaRegistry | undefined;
  #link: Link | undefined;
  #reader: { readonly shape: string; readonly messages: MessageReader } | undefined;

  constructor(given: unknown) {
    this.#options = parseSinkOptions(given);
    this.name = this.#options.name;
    this.#openCluster = clusterOpener(OWNER, this.#options);
    this.#registry = registryFor(OWNER, this.#options, 'SINK_FAILED');
  }

  async open(context: SinkContext): Promise<void> {
    const messages = this.#messagesFor(context);
    await this.#ask(context, ({ cluster }) => requireTopics(cluster, this.#fixedTopics(), true, context.deadline));
    if (this.#options.topic !== undefined) await messages.prepare(this.#options.topic, context);
  }

  async addBatch(batchId: number, batch: SinkBatch, context: WriteContext): Promise<WriteResult> {
    const messages = this.#messagesFor(context);
    if (this.#options.topic !== undefined) await messages.prepare(this.#options.topic, context);
    const outbox: Outbox = {
      timestampMs: Math.floor(context.clock.nowMs()),
      keepsRefused: context.keepsRefused,
      chunks: (refuse) => messages.chunks(batch, refuse, context),
    };
    return this.#ask(context, ({ writer }) => writer.write(batchId, outbox, context));
  }

  /** Asking for a coordinator or an offset needs the right to describe that id, and changes nothing. */
  async check(context: SinkContext): Promise<void> {
    const { transactionalIdPrefix, markerTopic } = this.#options;
    const id = `${transactionalIdPrefix}-check-${this.name}`;
    this.#messagesFor(context);
    await this.#registry?.check(context);
    await this.#ask(context, async ({ cluster }) => {
      await requireTopics(cluster, this.#fixedTopics(), false, context.deadline);
      await cluster.retrying(context.deadline, async () => {
        await cluster.sendToAny(findCoordinator('transactional id', id));
        const coordinator = await cluster.sendToAny(findCoordinator('group', id));
        await cluster.send(coordinator, stableOffsetFetch(id, { topic: markerTopic, partition: 0 }));
      });
    });
  }

  async close(): Promise<void> {
    const link = this.#link;
    this.#link = undefined;
    await link?.cluster.close();
  }

  #fixedTopics(): string[] {
    const { markerTopic, topic = markerTopic } = this.#options;
    return [...new Set([topic, markerTopic])];
  }

  #messagesFor(context: SinkContext): MessageReader {
    const shape = JSON.stringify(context.schema.fields);
    if (this.#reader?.shape !== shape) {
      this.#reader = { shape, messages: new MessageReader(context, this.#options, this.#registry) };
    }
    return this.#reader.messages;
  }

  #ask<T>(context: SinkContext, work: (link: Link) => Promise<T>): Promise<T> {
    const link = this.#link ?? this.#connect(context);
    this.#link = link;
    return reported(OWNER, 'SINK_FAILED', () => work(link));
  }

  #connect(context: SinkContext): Link {
    const { markerTopic, compression, transactionalIdPrefix, markerRetention, transactionTimeout } = this.#options;
    const cluster = this.#openCluster(context);
    const broker = transactionBroker(cluster, { marker: { topic: markerTopic, partition: 0 }, compression });
    const writer = new ExactlyOnceWriter(broker, {
      sinkName: this.name,
      idPrefix: transactionalIdPrefix,
      markerRetentionMs: markerRetention,
      transactionTimeoutMs: transactionTimeout,
    });
    return { cluster, writer };
  }
}
