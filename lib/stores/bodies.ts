import { readFile } from 'node:fs/promises';
import type { ObjectBody } from '../contracts/object-store.ts';

/** In bytes; `end` is exclusive. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

export async function* bodyOf(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  if (bytes.length > 0) yield bytes;
}

export async function bytesOf(body: ObjectBody): Promise<Uint8Array> {
  return body instanceof Uint8Array ? body : readFile(body.file);
}

/** Passes a body or a listing on, and turns a failure on the way into the store's own error. */
export async function* explained<T>(items: AsyncIterable<T>, explain: (error: unknown) => Error): AsyncGenerator<T> {
  try {
    yield* items;
  } catch (error) {
    throw explain(error);
  }
}
