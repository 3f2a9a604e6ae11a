import { LIMITS } from '../../../core/limits.ts';
import { type BatchSettings, encodeBatch, type RecordContent, writeContent } from '../client/batch-writer.ts';
import type { TopicPartition } from '../client/request.ts';
import { WireWriter } from '../client/wire.ts';

/** At most: a record's length, attributes, time and offset. */
const PREFIX_BYTES = 12;
const FIRST_BUFFER_BYTES = 4096;

/**
 * Messages for one partition, in order. They are encoded as they come, and only numbers are kept for each: objects
 * that live until they are sent would be most of the garbage collector's work.
 */
export class Queue implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  readonly #contents = new WireWriter(false, FIRST_BUFFER_BYTES);
  readonly #rowIndexes = new NumberList();
  readonly #starts = new NumberList();
  readonly #lengths = new NumberList();

  constructor(topic: string, partition: number) {
    this.topic = topic;
    this.partition = partition;
  }

  get length(): number {
    return this.#starts.length;
  }

  /** Returns the most that the message adds to a batch, or undefined when it is too long to be taken. */
  add(rowIndex: number, message: RecordContent): number | undefined {
    const start = this.#contents.length;
    writeContent(this.#contents, message);
    const length = this.#contents.length - start;
    if (PREFIX_BYTES + length > LIMITS.recordBytes) {
      this.#contents.truncate(start);
      return undefined;
    }
    this.#rowIndexes.push(rowIndex);
    this.#starts.push(start);
    this.#lengths.push(length);
    return PREFIX_BYTES + length;
  }

  /** Encodes as many of the first messages as fit in `maxBytes` before compression, and at least one. */
  encodeHead(maxBytes: number, settings: BatchSettings): { count: number; plainBytes: number; bytes: Buffer } {
    let [count, plainBytes] = [0, 0];
    const lengths = this.#lengths.view();
    for (; count < lengths.length; count++) {
      const length = lengths[count] ?? 0;
      if (count > 0 && plainBytes + PREFIX_BYTES + length > maxBytes) break;
      plainBytes += PREFIX_BYTES + length;
    }
    const records = { bytes: this.#contents.finish(), starts: this.#starts.view().subarray(0, count), lengths };
    return { count, plainBytes, bytes: encodeBatch(records, settings, plainBytes) };
  }

  dropHead(count: number): void {
    this.#keep((list) => list.subarray(count));
  }

  rowIndexAt(at: number): number | undefined {
    return this.#rowIndexes.view()[at];
  }

  dropAt(places: ReadonlySet<number>): void {
    this.#keep((list) => list.filter((_, at) => !places.has(at)));
  }

  #keep(part: (list: Uint32Array) => Uint32Array): void {
    for (const list of [this.#rowIndexes, this.#starts, this.#lengths]) list.replace(part(list.view()));
    if (this.length === 0) this.#contents.truncate(0);
  }
}

/** A list that grows outside V8's heap. */
class NumberList {
  length = 0;
  #values = new Uint32Array(16);

  push(value: number): void {
    if (this.length === this.#values.length) {
      const values = this.#values;
      this.#values = new Uint32Array(values.length * 4);
      this.#values.set(values);
    }
    this.#values[this.length++] = value;
  }

  view(): Uint32Array {
    return this.#values.subarray(0, this.length);
  }

  /** With no more values than it has. */
  replace(values: Uint32Array): void {
    this.#values.set(values);
    this.length = values.length;
  }
}
