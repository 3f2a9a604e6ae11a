import { setImmediate as nextTurn } from 'node:timers/promises';
import { originCells } from '../../../batch/origin.ts';
import type { Origin } from '../../../contracts/bad-record.ts';
import type { BatchBuilder, SourceContext } from '../../../contracts/source.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { Schema } from '../../../core/schema.ts';
import { registryFor } from '../../../formats/avro/options.ts';
import { type AddJson, jsonLoader } from '../../../formats/read/json.ts';
import { TOO_LONG } from '../../../formats/read/record-text.ts';
import { RowLoader } from '../../../formats/read/row-loader.ts';
import { forEachValue, type KafkaRecord, type RecordRun, recordsOf } from '../client/batch-reader.ts';
import type { FetchedRange } from '../client/range-fetcher.ts';
import { describePartition, type TopicPartition } from '../client/request.ts';
import { type RowLayout, rowLayout } from './columns.ts';
import type { SourceOptions } from './options.ts';
import { OPEN_BRACE, type PayloadDecoder, payloadDecoder, unframedJson } from './payloads.ts';

/** Records are taken apart this many bytes at a time, so that their objects die young. */
const CHUNK_BYTES = 64 * 1024;
const NO_CELLS: readonly Cell[] = [];

const TOMBSTONE =
  'the value is null (a tombstone). Set skipTombstones to leave such records out, or deleteColumn to make rows of them';

/** Turns Kafka records into a batch's rows. */
export class RecordLoader {
  readonly #options: SourceOptions;
  readonly #layout: RowLayout;
  readonly #key: PayloadDecoder | undefined;
  readonly #value: PayloadDecoder | undefined;
  readonly #openJson: ((rows: RowLoader) => Promise<AddJson>) | undefined;
  /** For each of the value's columns, its place among the key's, or -1. */
  readonly #placesInKey: readonly number[];
  #lastPlace: TopicPartition & { readonly text: string } = { topic: '', partition: 0, text: '' };

  constructor(options: SourceOptions) {
    const { schema, keySchema, valueFormat = 'json' } = options;
    const registry = registryFor('kafka source', options, 'SOURCE_FAILED');
    this.#options = options;
    this.#layout = rowLayout(options);
    this.#key = keySchema && payloadDecoder('key', keySchema.fields, options, registry);
    this.#value = schema && payloadDecoder('value', schema.fields, options, registry);
    this.#openJson = schema && valueFormat === 'json' ? jsonLoader(schema.fields, options) : undefined;
    const keyNames = keySchema?.names.map((name) => name.toLowerCase()) ?? [];
    this.#placesInKey = this.#layout.valueFields.map(({ name }) => keyNames.indexOf(name.toLowerCase()));
  }

  get schema(): Schema {
    return this.#layout.schema;
  }

  /** Empties the ranges as it goes, so that the records are not held twice. */
  async loadRanges(ranges: readonly FetchedRange[], into: BatchBuilder, context: SourceContext): Promise<void> {
    const isOnlyValue = !this.#key && into.schema.fields.length === this.#options.schema?.fields.length;
    const add = isOnlyValue ? await this.#openJson?.(new RowLoader(into)) : undefined;
    for (const range of ranges) {
      for (const { offset, reason, raw } of range.unreadable) {
        into.reject({ stage: 'decode', reason, origin: this.#originOf({ ...range, offset }), raw });
      }
      const waiting = range.runs.splice(0).reverse();
      for (let runs = takeChunk(waiting); runs.length > 0; runs = takeChunk(waiting)) {
        context.deadline.throwIfPassed();
        if (add) {
          for (const run of runs) this.#addValues(run, range, add, into);
        } else {
          const records = runs.flatMap((run) => recordsOf(run, range));
          await this.load(records, into, context);
        }
        // No I/O comes between chunks, and a lease's renewal needs its turn.
        await nextTurn();
      }
    }
  }

  async load(all: readonly KafkaRecord[], into: BatchBuilder, context: SourceContext): Promise<void> {
    context.deadline.throwIfPassed();
    const records = this.#wanted(all);
    if (records.length === 0) return;
    await this.#key?.prepare?.(records, context);
    await this.#value?.prepare?.(records, context);
    const hasDeletes = this.#options.deleteColumn !== undefined && records.some((record) => record.value === null);
    if (this.#openJson && !hasDeletes) this.#addJson(records, await this.#openJson(new RowLoader(into)), into);
    else await into.addCells(this.#convert(records, into, (record) => this.#row(record, into.keepsRaw)));
  }

  #wanted(records: readonly KafkaRecord[]): readonly KafkaRecord[] {
    return this.#options.skipTombstones ? records.filter((record) => record.value !== null) : records;
  }

  /** Where a row is only its record's JSON value, that is read where it lies. */
  #addValues(run: RecordRun, place: TopicPartition, add: AddJson, into: BatchBuilder): void {
    const { bytes } = run;
    const origin = { ...this.#originOf({ ...place, offset: 0 }), position: 0 };
    const take = (offset: number, start: number, end: number): boolean => {
      if (bytes[start] !== OPEN_BRACE || bytes.length > LIMITS.recordBytes) return false;
      origin.position = offset;
      add(bytes, start, end, origin);
      return true;
    };
    forEachValue(run, take, (single) => this.#addJson(this.#wanted(recordsOf(single, place)), add, into));
  }

  #addJson(records: readonly KafkaRecord[], add: AddJson, into: BatchBuilder): void {
    for (const { bytes, origin, extra } of this.#convert(records, into, (record) => this.#message(record))) {
      add(bytes, 0, bytes.length, origin, extra);
    }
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

  #message(record: KafkaRecord): { bytes: Buffer; origin: Origin; extra: readonly Cell[] } {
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

/** Removes runs from the end, until they make a chunk. */
function takeChunk(waiting: RecordRun[]): RecordRun[] {
  const runs: RecordRun[] = [];
  for (let sizeBytes = 0; sizeBytes < CHUNK_BYTES; ) {
    const run = waiting.pop();
    if (!run) break;
    runs.push(run);
    sizeBytes += run.bytes.length;
  }
  return runs;
}

/** All that a tombstone has is its key. */
function rawOf({ key, value }: KafkaRecord): Uint8Array | undefined {
  return value ?? key ?? undefined;
}
