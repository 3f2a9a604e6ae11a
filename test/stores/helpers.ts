import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';

export const bytes = (text) => Buffer.from(text);

export async function textAt(store, key, range) {
  const content = await store.read(key, range);
  return content && (await buffer(content.body)).toString();
}

export async function listed(store, prefix = '') {
  const objects = [];
  for await (const object of store.list(prefix)) objects.push(object);
  return objects.sort((a, b) => (a.key < b.key ? -1 : 1));
}

export const keysIn = async (store, prefix) => (await listed(store, prefix)).map(({ key }) => key);

/** Matches a MillraceError whose message fits `pattern`. */
export const failure = (code, retryable, pattern) => ({ code, retryable, message: expect.stringMatching(pattern) });
