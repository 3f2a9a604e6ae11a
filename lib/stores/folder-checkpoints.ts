import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import * as z from 'zod';
import type { CheckpointItem, CheckpointStore } from '../contracts/checkpoint-store.ts';
import { storedFormat } from '../core/stored.ts';
import { FolderObjects } from './folder-objects.ts';

const READABLE_NAME_LENGTH = 80;

const ITEM = storedFormat(
  'checkpoint item',
  1,
  z.object({ query: z.string(), item: z.object({ key: z.string(), version: z.string(), value: z.string() }) }),
);

interface Found {
  readonly query: string;
  readonly item: CheckpointItem;
  readonly objectVersion: string;
}

/** Checkpoint items under `PATH/checkpoints/QUERY/`, which several processes may share. */
export class FolderCheckpoints implements CheckpointStore {
  private readonly objects: FolderObjects;

  constructor(path: string) {
    this.objects = new FolderObjects(join(path, 'checkpoints'));
  }

  async get(query: string, key: string): Promise<CheckpointItem | undefined> {
    return (await this.find(objectKey(query, key)))?.item;
  }

  async putIf(query: string, item: CheckpointItem, expected: string | undefined): Promise<boolean> {
    const key = objectKey(query, item.key);
    const body = Buffer.from(ITEM.encode({ query, item }));
    const found = await this.find(key);
    if (found?.item.version === item.version) return true;
    if (found?.item.version !== expected) return false;
    if ((await this.objects.putIf(key, body, found?.objectVersion)) !== undefined) return true;
    // The winner may have been another copy of this very write.
    return (await this.find(key))?.item.version === item.version;
  }

  async list(query: string): Promise<CheckpointItem[]> {
    const items: CheckpointItem[] = [];
    for await (const { key } of this.objects.list(`${query}/`)) {
      const found = ITEM_NAME.test(key) ? await this.find(key) : undefined;
      // On a disk that ignores case, queries that differ only in case share a folder.
      if (found?.query === query) items.push(found.item);
    }
    return items;
  }

  private async find(key: string): Promise<Found | undefined> {
    const content = await this.objects.read(key);
    if (content === undefined) return undefined;
    const stored = ITEM.decode(await buffer(content.body), join(this.objects.location, key));
    return { ...stored, objectVersion: content.version };
  }
}

/** Tells items from what a file manager or an editor leaves beside them. */
const ITEM_NAME = /-[0-9a-f]{32}$/;

/** A key may be too long for a file name, or differ from another only in case, so a digest tells keys apart. */
function objectKey(query: string, key: string): string {
  const readable = key.slice(0, READABLE_NAME_LENGTH).replace(/[^\w-]/g, '_');
  const digest = createHash('sha256').update(`${query}/${key}`).digest('hex').slice(0, 32);
  return `${query}/${readable}-${digest}`;
}
