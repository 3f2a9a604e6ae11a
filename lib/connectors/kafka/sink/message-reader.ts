import type { RefusedRow, SinkBatch, SinkContext } from '../../../contracts/sink.ts';
import { ValueError } from '../../../core/cells.ts';
import { isRecord } from '../../../core/json.ts';
import type { Value } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import { AvroMessageWriter } from '../../../formats/avro/message-writer.ts';
import type { SchemaRegistry } from '../../../formats/avro/registry.ts';
import type { Payload } from '../client/batch-writer.ts';
import { TOPIC_NAME } from '../connection-options.ts';
import type { Message } from './accumulator.ts';
import { messageColumns } from './columns.ts';
import type { SinkOptions } from './options.ts';

/** A query's result is whole before it can be read, so a large batch is encoded this many rows at a time. */
const SLICE_ROWS = 32_768;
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

  async *chunks(batch: SinkBatch, refuse: (row: RefusedRow) => void, context: SinkContext): AsyncIterable<Message[]> {
    let firstIndex = 0;
    for await (const selected of this.#scan(batch)) {
      const [values = [], keys = [], headers = [], topics = [], partitions = []] = this.#places.map(
        (at) => selected[at],
      );
      for (const topic of new Set(topics)) if (isTopicName(topic)) await this.prepare(topic, context);
      const messages: Message[] = [];
      for (let at = 0; at < values.length; at++) {
        const index = firstIndex + at;
        try {
          const topic = this.#topic ?? topicOf(topics[at]);
          const partition = partitions[at] ?? null;
          messages.push({
            index,
            topic,
            partition: partition === null ? null : Number(partition),
            key: this.#payload('key', keys[at] ?? null, topic),
            value: this.#payload('value', values[at] ?? null, topic),
            headers: headersOf(headers[at]),
          });
        } catch (error) {
          if (!(error instanceof ValueError)) throw error;
          refuse({ index, reason: error.message });
        }
      }
      firstIndex += values.length;
      yield messages;
    }
  }

  /** DuckDB works on the next slice while this one is sent. */
  async *#scan({ workspace, relation, rowCount }: SinkBatch): AsyncIterable<Value[][]> {
    const start = (offset: number) => {
      if (offset >= rowCount) return undefined;
      const rows = rowCount <= SLICE_ROWS ? relation : `(FROM ${relation} LIMIT ${SLICE_ROWS} OFFSET ${offset})`;
      const chunks = workspace.scan(`SELECT ${this.#selectList} FROM ${rows}`)[Symbol.asyncIterator]();
      const first = chunks.next();
      // It is awaited below, unless the reader stops early.
      first.catch(() => undefined);
      return { offset, chunks, first };
    };
    for (let slice = start(0); slice; ) {
      let chunk = await slice.first;
      const following = start(slice.offset + SLICE_ROWS);
      for (; !chunk.done; chunk = await slice.chunks.next()) yield chunk.value;
      slice = following;
    }
  }

  #payload(part: 'key' | 'value', value: Value, topic: string): Payload {
    const avro = part === 'key' ? this.#avro.key : this.#avro.value;
    return avro && value !== null ? avro.encode(value, `${topic}-${part}`) : payloadOf(value);
  }
}

function payloadOf(value: unknown): Payload {
  return typeof value === 'string' || value instanceof Uint8Array ? value : null;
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
    return { key: header.key, value: payloadOf(header.value) };
  });
}
