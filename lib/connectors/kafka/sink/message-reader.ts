import type { RefusedRow, SinkBatch, SinkContext } from '../../../contracts/sink.ts';
import type { ResultChunk } from '../../../contracts/workspace.ts';
import { ValueError } from '../../../core/cells.ts';
import { isRecord } from '../../../core/json.ts';
import type { Value } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import { AvroMessageWriter } from '../../../formats/avro/message-writer.ts';
import type { SchemaRegistry } from '../../../formats/avro/registry.ts';
import { type Payload, spanOf } from '../client/batch-writer.ts';
import { TOPIC_NAME } from '../connection-options.ts';
import type { Message, MessageChunk } from './accumulator.ts';
import { messageColumns } from './columns.ts';
import type { SinkOptions } from './options.ts';

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };

const NO_HEADERS: Message['headers'] = [];

/** Reads a batch's rows as messages. DuckDB makes the text of keys and values. */
export class MessageReader {
  readonly #topic: string | undefined;
  readonly #selectList: string;
  /** Where each of value, key, headers, topic and partition is in the select list, or -1. */
  readonly #places: readonly number[];
  readonly #avro: { readonly key?: AvroMessageWriter; readonly value?: AvroMessageWriter };

  constructor(context: SinkContext, options: SinkOptions, registry: SchemaRegistry | undefined) {
    const { value, key, headersSql, topicSql, partitionSql } = messageColumns(context.schema, options);
    const parts = [value.sql, key?.sql, headersSql, topicSql, partitionSql];
    const selected = parts.filter((sql) => sql !== undefined);
    const mayRegister = options.autoRegisterSchemas ?? true;
    this.#topic = options.topic;
    this.#selectList = selected.join(', ');
    this.#places = parts.map((sql) => (sql === undefined ? -1 : selected.indexOf(sql)));
    this.#avro = {
      key: registry && key?.avro && new AvroMessageWriter(registry, key.avro, 'Key', mayRegister),
      value:
        registry &&
        value.avro &&
        new AvroMessageWriter(registry, value.avro, options.avroRecordName ?? 'Value', mayRegister),
    };
  }

  /** Gets the ids of the Avro schemas, under Confluent's default subjects. */
  async prepare(topic: string, context: SinkContext): Promise<void> {
    await this.#avro.key?.prepare(`${topic}-key`, context);
    await this.#avro.value?.prepare(`${topic}-value`, context);
  }

  /** A chunk holds only until the next is asked for. */
  async *chunks(
    batch: SinkBatch,
    refuse: (row: RefusedRow) => void,
    context: SinkContext,
  ): AsyncIterable<MessageChunk> {
    if (batch.rowCount === 0) return;
    const select = `SELECT ${this.#selectList} FROM ${batch.relation}`;
    let firstIndex = 0;
    for await (const chunk of batch.workspace.stream(select, batch.rowCount)) {
      const messages = this.#messagesOf(chunk, firstIndex, refuse);
      for (const topic of messages.highestPartitions.keys()) await this.prepare(topic, context);
      yield messages;
      firstIndex += chunk.rowCount;
    }
  }

  #messagesOf(chunk: ResultChunk, firstIndex: number, refuse: (row: RefusedRow) => void): MessageChunk {
    const [valuePlace = -1, keyPlace = -1, ...others] = this.#places;
    const [valueAt, keyAt] = [this.#payloads('value', chunk, valuePlace), this.#payloads('key', chunk, keyPlace)];
    const [headers = [], topics = [], partitions = []] = others.map((place) => chunk.values(place));
    const message: Mutable<Message> = {
      index: 0,
      topic: '',
      partition: null,
      key: null,
      value: null,
      headers: NO_HEADERS,
    };
    const fill = (at: number): boolean => {
      const partition = partitions[at] ?? null;
      message.index = firstIndex + at;
      message.partition = partition === null ? null : Number(partition);
      try {
        message.topic = this.#topic ?? topicOf(topics[at]);
        message.key = keyAt(at, message.topic);
        message.value = valueAt(at, message.topic);
        message.headers = headersOf(headers[at]);
        return true;
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        refuse({ index: message.index, reason: error.message });
        return false;
      }
    };
    return {
      highestPartitions: highestPartitions(this.#topic, topics, partitions),
      forEach(visit) {
        for (let at = 0; at < chunk.rowCount; at++) if (fill(at)) visit(message);
      },
    };
  }

  #payloads(part: 'key' | 'value', chunk: ResultChunk, place: number): (at: number, topic: string) => Payload {
    const avro = this.#avro[part];
    if (!avro) return chunk.spans(place);
    const values = chunk.values(place);
    return (at, topic) => {
      const value = values[at] ?? null;
      return value === null ? null : spanOf(avro.encode(value, `${topic}-${part}`));
    };
  }
}

function highestPartitions(fixedTopic: string | undefined, topics: Value[], partitions: Value[]): Map<string, number> {
  const highest = new Map<string, number>(fixedTopic === undefined ? [] : [[fixedTopic, 0]]);
  for (let at = 0; at < Math.max(topics.length, partitions.length); at++) {
    const topic = fixedTopic ?? topics[at];
    if (typeof topic !== 'string' || !(highest.has(topic) || isTopicName(topic))) continue;
    highest.set(topic, Math.max(highest.get(topic) ?? 0, Number(partitions[at] ?? 0)));
  }
  return highest;
}

function payloadOf(value: unknown): Payload {
  return typeof value === 'string' || value instanceof Uint8Array ? spanOf(value) : null;
}

function isTopicName(value: Value | undefined): value is string {
  return typeof value === 'string' && TOPIC_NAME.test(value);
}

function topicOf(value: Value | undefined): string {
  if (isTopicName(value)) return value;
  throw new ValueError(`${previewValue(value)} cannot be the name of a topic`);
}

function headersOf(list: Value | undefined): Message['headers'] {
  if (!Array.isArray(list)) return NO_HEADERS;
  return list.map((header: unknown) => {
    if (!isRecord(header) || typeof header.key !== 'string') throw new ValueError('a header has no key');
    return { key: spanOf(header.key), value: payloadOf(header.value) };
  });
}
