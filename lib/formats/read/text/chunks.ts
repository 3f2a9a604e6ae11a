import { LIMITS } from '../../../core/limits.ts';
import type { Cursor } from '../reader.ts';

/** Text of this size is collected young and cheaply. Much more would take a full collection. */
export const CHUNK_BYTES = 96 * 1024;
export const START: Cursor = { at: 0, position: 1 };

const LF = 0x0a;
const CR = 0x0d;
/** Room for the longest record, its line end, and the byte that shows whether that end is complete. */
const MAX_WINDOW_BYTES = LIMITS.recordBytes + 3;
const OVERSIZE_SAMPLE_BYTES = 1024;

/**
 * How many of the leading characters are whole records. `text` is bytes as Latin-1, and more of the file follows it.
 * `isFull` says that no longer text will be offered.
 */
export type Framing = (text: string, isFull: boolean) => number;

export interface Chunk {
  /** Whole records, or only the start of a line that is too long. */
  readonly bytes: Buffer;
  /** The same as Latin-1, so that a character's index is its byte's. */
  readonly text: string;
  readonly isOversize: boolean;
  readonly from: Cursor;
  readonly to: Cursor;
}

/** A line ends with LF, CR LF or CR. A last CR may be half of CR LF. */
export function wholeLines(text: string): number {
  const afterLf = text.lastIndexOf('\n') + 1;
  return afterLf + text.slice(afterLf, -1).lastIndexOf('\r') + 1;
}

/** Counts line ends. */
export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1))
    if (text.charCodeAt(at + 1) !== LF) count++;
  return count;
}

/** Where the line that `start` is in ends, before its line end. */
export function lineEnd(text: string, start: number): number {
  LINE.lastIndex = start;
  LINE.test(text);
  return LINE.lastIndex;
}
const LINE = /[^\r\n]*/y;

/** Where the next line starts, given the `end` of this one. */
export function nextLine(text: string, end: number): number {
  return Math.min(text.length, end + (text.charCodeAt(end) === CR && text.charCodeAt(end + 1) === LF ? 2 : 1));
}

/** Cuts a stream into runs of whole records of about `chunkBytes`. It never holds much more than the longest record. */
export async function* chunksOf(
  stream: AsyncIterable<Uint8Array>,
  start: Cursor,
  framing: Framing,
  chunkBytes: number,
): AsyncGenerator<Chunk> {
  const window = new Window(stream);
  let from = start;
  try {
    for (let size = chunkBytes; ; ) {
      const bytes = await window.peek(size);
      if (bytes.length === 0) return;
      const seen = bytes.toString('latin1');
      const length = bytes.length < size ? bytes.length : framing(seen, size === MAX_WINDOW_BYTES);
      if (length === 0 && size < MAX_WINDOW_BYTES) {
        size = Math.min(size * 2, MAX_WINDOW_BYTES);
        continue;
      }
      const isOversize = length === 0;
      const text = seen.slice(0, isOversize ? OVERSIZE_SAMPLE_BYTES : length);
      const taken = isOversize ? await window.dropLine() : window.drop(length);
      const to = { at: from.at + taken, position: from.position + (isOversize ? 1 : countLines(text)) };
      yield { bytes: bytes.subarray(0, text.length), text, isOversize, from, to };
      [from, size] = [to, chunkBytes];
    }
  } finally {
    await window.close();
  }
}

/** The unread start of a stream. */
export class Window {
  readonly #parts: AsyncIterator<Uint8Array>;
  #bytes: Buffer = Buffer.alloc(0);

  constructor(stream: AsyncIterable<Uint8Array>) {
    this.#parts = stream[Symbol.asyncIterator]();
  }

  /** Gives fewer than `sizeBytes` only at the stream's end. */
  async peek(sizeBytes: number): Promise<Buffer> {
    const parts: Uint8Array[] = [this.#bytes];
    for (let held = this.#bytes.length; held < sizeBytes; ) {
      const { done, value } = await this.#parts.next();
      if (done) break;
      parts.push(value);
      held += value.length;
    }
    if (parts.length > 1) this.#bytes = Buffer.concat(parts);
    return this.#bytes.subarray(0, sizeBytes);
  }

  drop(sizeBytes: number): number {
    this.#bytes = this.#bytes.subarray(sizeBytes);
    return sizeBytes;
  }

  /** Drops the rest of the line, however long, and returns how many bytes that was. */
  async dropLine(): Promise<number> {
    for (let dropped = 0; ; ) {
      const text = (await this.peek(CHUNK_BYTES)).toString('latin1');
      const end = lineEnd(text, 0);
      if (end < text.length - 1 || text.length < CHUNK_BYTES) return dropped + this.drop(nextLine(text, end));
      dropped += this.drop(end);
    }
  }

  async close(): Promise<void> {
    await this.#parts.return?.();
  }
}
