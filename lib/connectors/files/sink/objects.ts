import type { ObjectStore } from '../../../contracts/object-store.ts';
import { isDataKey } from './hive-path.ts';

/** The keys of all that a reader of the store would take for data. */
export async function* dataKeys(store: ObjectStore): AsyncIterable<string> {
  for await (const { key } of store.list('')) if (isDataKey(key)) yield key;
}

export async function hasObject(store: ObjectStore, key: string): Promise<boolean> {
  const content = await store.read(key);
  // Leaving the loop releases the connection.
  for await (const _ of content?.body ?? []) break;
  return content !== undefined;
}
