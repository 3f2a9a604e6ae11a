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
  #rowIndexes: number[] = [];
  #starts: number[] = [];
  #lengths: number[] = [];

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
    for (const length of this.#lengths) {
      if (count > 0 && plainBytes + PREFIX_BYTES + length > maxBytes) break;
      count++;
      plainBytes += PREFIX_BYTES + length;
    }
    const records = { bytes: this.#contents.finish(), starts: this.#starts.slice(0, count), lengths: this.#lengths };
    return { count, plainBytes, bytes: encodeBatch(records, settings, plainBytes) };
  }

  dropHead(count: number): void {
    this.#keep((list) => list.slice(count));
  }

  rowIndexAt(at: number): number | undefined {
    return this.#rowIndexes[at];
  }

  dropAt(places: ReadonlySet<number>): void {
    this.#keep((list) => list.filter((_, at) => !places.has(at)));
  }

  #keep(part: (list: readonly number[]) => number[]): void {
    [this.#rowIndexes, this.#starts, this.#lengths] = [part(this.#rowIndexes), part(this.#starts), part(this.#lengths)];
  }
}
