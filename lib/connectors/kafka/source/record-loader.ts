import { originCells } from '../../../batch/origin.ts';
import type { Origin } from '../../../contracts/bad-record.ts';
import type { BatchBuilder, SourceContext } from '../../../contracts/source.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { Schema } from '../../../core/schema.ts';
import { registryFor } from '../../../formats/avro/options.ts';
import { type Load, loadInTurn } from '../../../formats/read/in-turn.ts';
import { type JsonMessage, loadJsonMessages, prepareCleanJson } from '../../../formats/read/json.ts';
import { MIN_PROVEN_BYTES } from '../../../formats/read/proof.ts';
import { TOO_LONG } from '../../../formats/read/record-text.ts';
import { type KafkaRecord, type RecordRun, recordsOf, valuesAsLines } from '../client/batch-reader.ts';
import type { FetchedRange } from '../client/range-fetcher.ts';
import { describePartition, type TopicPartition } from '../client/request.ts';
import { type RowLayout, rowLayout } from './columns.ts';
import type { SourceOptions } from './options.ts';
import { type PayloadDecoder, payloadDecoder, unframedJson } from './payloads.ts';

/** Records are loaded this many bytes at a time, so that the heap stays small. */
const CHUNK_BYTES = 4 * 1024 * 1024;
/** From this size, a chunk ends with its partition: JSON from one partition loads faster. */
const OWN_CHUNK_BYTES = 512 * 1024;
const NO_CELLS: readonly Cell[] = [];

const TOMBSTONE =
  'the value is null (a tombstone). Set skipTombstones to leave such records out, or deleteColumn to make rows of them';

/** Turns Kafka records into a batch's rows. */
export class RecordLoader {
  readonly #options: SourceOptions;
  readonly #layout: RowLayout;
  readonly #key: PayloadDecoder | undefined;
  readonly #value: PayloadDecoder | undefined;
  /** For each of the value's columns, its place among the key's, or -1. */
  readonly #placesInKey: readonly number[];
  #lastPlace: TopicPartition & { readonly text: string } = { topic: '', partition: 0, text: '' };

  constructor(options: SourceOptions) {
    const { schema, keySchema } = options;
    const registry = registryFor('kafka source', options, 'SOURCE_FAILED');
    this.#options = options;
    this.#layout = rowLayout(options);
    this.#key = keySchema && payloadDecoder('key', keySchema.fields, options, registry);
    this.#value = schema && payloadDecoder('value', schema.fields, options, registry);
    const keyNames = keySchema?.names.map((name) => name.toLowerCase()) ?? [];
    this.#placesInKey = this.#layout.valueFields.map(({ name }) => keyNames.indexOf(name.toLowerCase()));
  }

  get schema(): Schema {
    return this.#layout.schema;
  }

  /** Empties the ranges as it goes, so that the records are not held twice. */
  loadRanges(ranges: readonly FetchedRange[], into: BatchBuilder, context: SourceContext): Promise<void> {
    return loadInTurn(this.#loads(ranges, into, context));
  }

  /** Small partitions are gathered, so that they share a statement. */
  *#loads(ranges: readonly FetchedRange[], into: BatchBuilder, context: SourceContext): Iterable<Load> {
    let gathered: KafkaRecord[] = [];
    let gatheredBytes = 0;
    const flush = async (): Promise<void> => {
      await this.load(gathered, into, context);
      [gathered, gatheredBytes] = [[], 0];
    };
    for (const range of ranges) {
      for (const { offset, reason, raw } of range.unreadable) {
        yield async () => into.reject({ stage: 'decode', reason, origin: this.#originOf({ ...range, offset }), raw });
      }
      while (range.runs.length > 0) {
        context.deadline.throwIfPassed();
        const { runs, sizeBytes } = takeChunk(range.runs);
        const loadClean = this.#prepareClean(runs, sizeBytes, range, into);
        yield async () => {
          if (loadClean) await flush();
          if (await loadClean?.()) return;
          for (const run of runs) for (const record of recordsOf(run, range)) gathered.push(record);
          gatheredBytes += sizeBytes;
          if (gatheredBytes >= OWN_CHUNK_BYTES) await flush();
        };
      }
    }
    yield flush;
  }

  async load(all: readonly KafkaRecord[], into: BatchBuilder, context: SourceContext): Promise<void> {
    context.deadline.throwIfPassed();
    const { schema, valueFormat = 'json', skipTombstones, deleteColumn } = this.#options;
    const records = skipTombstones ? all.filter((record) => record.value !== null) : all;
    if (records.length === 0) return;
    await this.#key?.prepare?.(records, context);
    await this.#value?.prepare?.(records, context);
    const hasDeletes = deleteColumn !== undefined && records.some((record) => record.value === null);
    if (schema && valueFormat === 'json' && !hasDeletes) {
      const messages = [...this.#convert(records, into, (record) => this.#message(record))];
      await loadJsonMessages(messages, schema.fields, into, this.#options);
    } else {
      await into.addCells(this.#convert(records, into, (record) => this.#row(record, into.keepsRaw)));
    }
  }

  /** Where a row is only its record's JSON value, the bytes can go to DuckDB with no object made for each record. */
  #prepareClean(
    runs: readonly RecordRun[],
    sizeBytes: number,
    place: TopicPartition,
    into: BatchBuilder,
  ): (() => Promise<boolean>) | undefined {
    const { schema, valueFormat = 'json' } = this.#options;
    const isOnlyJson = valueFormat === 'json' && !this.#key && into.schema.fields.length === schema?.fields.length;
    const isFit = isOnlyJson && sizeBytes >= MIN_PROVEN_BYTES && sizeBytes <= LIMITS.recordBytes;
    const lines = isFit ? valuesAsLines(runs) : undefined;
    if (!lines) return undefined;
    const first = this.#originOf({ ...place, offset: lines.firstOffset });
    return prepareCleanJson({ ...lines, first }, into, this.#options);
  }

  /** Converts the records that can be, and rejects the others. */
  *#convert<T>(records: readonly KafkaRecord[], into: BatchBuilder, convert: (record: KafkaRecord) => T): Iterable<T> {
    for (const record of records) {
      try {
        if ((record.key?.length ?? 0) + (record.value?.length ?? 0) > LIMITS.recordBytes)
          throw new ValueError(TOO_LONG);
        yield convert(record);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        const raw = into.keepsRaw ? rawOf(record) : undefined;
        into.reject({ stage: 'decode', reason: error.message, origin: this.#originOf(record), raw });
      }
    }
  }

  #message(record: KafkaRecord): JsonMessage {
    if (record.value === null) throw new ValueError(TOMBSTONE);
    return { bytes: unframedJson(record.value), origin: this.#originOf(record), extra: this.#extraCells(record) };
  }

  #row(record: KafkaRecord, keepsRaw: boolean): Cell[] {
    const origin = originCells(this.#originOf(record), keepsRaw ? rawOf(record) : undefined);
    return [...this.#valueCells(record), ...this.#extraCells(record), ...origin];
  }

  #valueCells(record: KafkaRecord): readonly Cell[] {
    if (!this.#value) return NO_CELLS;
    if (record.value !== null) return this.#value.decode(record.value, record);
    if (this.#options.deleteColumn === undefined) throw new ValueError(TOMBSTONE);
    if (record.key === null) throw new ValueError('the record has neither a key nor a value');
    const key = this.#keyCells(record);
    return this.#placesInKey.map((at) => key[at] ?? null);
  }

  /** The cells that follow the value's. */
  #extraCells(record: KafkaRecord): readonly Cell[] {
    const { keyOnly, parts } = this.#layout;
    if (!this.#key && parts.length === 0) return NO_CELLS;
    const key = keyOnly.length > 0 ? this.#keyCells(record) : NO_CELLS;
    const cells = keyOnly.map((at) => key[at] ?? null);
    if (this.#options.deleteColumn !== undefined) cells.push(record.value === null);
    for (const part of parts) cells.push(part(record));
    return cells;
  }

  #keyCells(record: KafkaRecord): readonly Cell[] {
    if (record.key === null) {
      const needed = this.#options.keySchema?.fields.find(({ type }) => !type.nullable);
      if (needed) throw new ValueError('the record has no key, and the column is not nullable').within(needed.name);
      return NO_CELLS;
    }
    try {
      return this.#key?.decode(record.key, record) ?? NO_CELLS;
    } catch (error) {
      throw error instanceof ValueError ? new ValueError(`in the key, ${error.message}`) : error;
    }
  }

  #originOf({ topic, partition, offset }: TopicPartition & { readonly offset: number }): Origin {
    if (topic !== this.#lastPlace.topic || partition !== this.#lastPlace.partition) {
      this.#lastPlace = { topic, partition, text: `${describePartition({ topic, partition })}, offset` };
    }
    return { partition, place: this.#lastPlace.text, position: offset };
  }
}

/** Removes runs from the front, until they make a chunk. */
function takeChunk(waiting: RecordRun[]): { runs: RecordRun[]; sizeBytes: number } {
  let [count, sizeBytes] = [0, 0];
  while (count < waiting.length && sizeBytes < CHUNK_BYTES) sizeBytes += waiting[count++]?.bytes.length ?? 0;
  return { runs: waiting.splice(0, count), sizeBytes };
}

/** All that a tombstone has is its key. */
function rawOf({ key, value }: KafkaRecord): Uint8Array | undefined {
  return value ?? key ?? undefined;
}
