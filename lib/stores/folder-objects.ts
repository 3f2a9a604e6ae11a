import { constants } from 'node:fs';
import { chmod, copyFile, open, readdir, rename, rm, stat, unlink, writeFile } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { ObjectBody, ObjectContent, ObjectInfo, ObjectStore } from '../contracts/object-store.ts';
import { MillraceError, messageOf } from '../core/errors.ts';
import { mapConcurrently } from '../core/settle.ts';
import { type ByteRange, bytesOf, explained } from './bodies.ts';
import { createIn, discard, hasCode, syncFolder, temporaryBeside, tidy, unlessMissing, withFile } from './disk.ts';
import { createCell, isCell, swapCell, useCell } from './disk-cell.ts';
import { fileVersion, readObject, walk } from './disk-read.ts';

const CONCURRENT_DELETES = 16;

/**
 * Objects in a folder that several processes may share. `put` and `copy` make plain files. A plain file cannot be
 * compared and swapped, so `putIf` makes a cell (see disk-cell.ts) at the key's path, which stays one until it is
 * deleted. As on any disk, one key cannot also be the folder of another.
 */
export class FolderObjects implements ObjectStore {
  readonly location: string;

  constructor(path: string) {
    this.location = resolve(path);
  }

  read(key: string, range?: ByteRange): Promise<ObjectContent | undefined> {
    return this.at('read', key, async (path) => {
      const content = await readObject(path, range);
      return content && { ...content, body: explained(content.body, (error) => failure('read', path, error)) };
    });
  }

  put(key: string, body: ObjectBody): Promise<void> {
    return this.at('write', key, (path) => replace(path, body));
  }

  putIf(key: string, body: Uint8Array, expected: string | undefined): Promise<string | undefined> {
    return this.at('write', key, async (path) => {
      const version = await (expected === undefined ? createCell(path, body) : swapCell(path, body, expected));
      if (version !== undefined || expected === undefined) return version;
      const stats = await unlessMissing(stat(path, { bigint: true }));
      if (!stats?.isFile() || fileVersion(stats) !== expected) return undefined;
      throw new MillraceError(
        'STORE_FAILED',
        `${path} is a plain file, which a folder cannot replace on a condition. Create it with putIf, not with put.`,
      );
    });
  }

  copy(from: string, to: string): Promise<boolean> {
    return this.at('write', to, async (target) => {
      const source = this.pathOf(from);
      const stats = await unlessMissing(stat(source));
      const body = stats?.isFile() ? { file: source } : await cellBytes(source);
      if (body === undefined) return false;
      try {
        await replace(target, body);
        return true;
      } catch (error) {
        if (!hasCode(error, 'ENOENT') || (await unlessMissing(stat(source))) !== undefined) throw error;
        await tidy(dirname(target), this.location);
        return false;
      }
    });
  }

  async *list(prefix: string): AsyncGenerator<ObjectInfo> {
    const keyPrefix = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const folder = keyPrefix === '' ? this.location : this.pathOf(keyPrefix.slice(0, -1));
    const objects = walk({ folder, keyPrefix, namePrefix: prefix.slice(keyPrefix.length), above: [] });
    yield* explained(objects, (error) => failure('list', folder, error));
  }

  async delete(keys: readonly string[]): Promise<void> {
    const folders = new Set(keys.map((key) => dirname(this.pathOf(key))));
    await mapConcurrently(keys, CONCURRENT_DELETES, (key) => this.at('delete', key, remove));
    const changed = new Set<string>();
    for (const folder of folders) changed.add(await tidy(folder, this.location));
    await mapConcurrently([...changed], CONCURRENT_DELETES, (folder) =>
      unlessMissing(syncFolder(folder)).catch((error: unknown) => Promise.reject(failure('delete in', folder, error))),
    );
  }

  private async at<T>(verb: string, key: string, act: (path: string) => Promise<T>): Promise<T> {
    const path = this.pathOf(key);
    try {
      return await act(path);
    } catch (error) {
      throw failure(verb, path, error);
    }
  }

  private pathOf(key: string): string {
    const names = key.split('/');
    if (names.some((name) => ['', '.', '..'].includes(name) || name.includes(sep) || name.includes('\0'))) {
      throw new MillraceError(
        'INVALID_OPTION',
        `${JSON.stringify(key)} does not name a file inside ${this.location}. ` +
          'Use a relative path in which no part is empty, "." or "..".',
      );
    }
    return join(this.location, key);
  }
}

async function replace(path: string, body: ObjectBody): Promise<void> {
  const draft = temporaryBeside(path);
  // From here on the draft keeps its folder from being tidied away.
  await createIn(dirname(path), async () => (await open(draft, 'wx')).close());
  try {
    await fill(draft, body);
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true });
    if (hasCode(error, 'EISDIR') && (await overwriteCell(path, await bytesOf(body)))) return;
    throw error;
  }
  await syncFolder(dirname(path));
}

async function fill(draft: string, body: ObjectBody): Promise<void> {
  if (body instanceof Uint8Array) await writeFile(draft, body, { flag: 'r+' });
  else {
    // A copy takes the mode of its source, which may be private or read-only.
    const { mode } = await stat(draft);
    await copyFile(body.file, draft, constants.COPYFILE_FICLONE);
    await chmod(draft, mode);
  }
  await withFile(draft, 'r+', async (file) => {
    // The kernel's own stamps move in steps of milliseconds, so two quick writes would share a version.
    const nowSeconds = (Date.now() + (performance.now() % 1)) / 1000;
    await file.utimes(nowSeconds, nowSeconds);
    await file.sync();
  });
}

/** False when `path` is no cell. */
async function overwriteCell(path: string, body: Uint8Array): Promise<boolean> {
  for (;;) {
    const version = await useCell(path, async (_file, current) => current);
    if (version === undefined) return false;
    if ((await swapCell(path, body, version)) !== undefined) return true;
  }
}

async function cellBytes(path: string): Promise<Uint8Array | undefined> {
  const content = await readObject(path);
  return content && buffer(content.body);
}

async function remove(path: string): Promise<void> {
  try {
    await unlessMissing(unlink(path));
  } catch (error) {
    const names = await unlessMissing(readdir(path));
    if (names === undefined && !hasCode(error, 'EISDIR')) throw error;
    if (names !== undefined && isCell(names)) await discard(path);
  }
}

const ADVICE: readonly (readonly [codes: readonly string[], advice: string])[] = [
  [['EACCES', 'EPERM'], 'Give this user access, or choose another folder.'],
  [['EROFS'], 'The disk is read-only. On Lambda, use an s3:// location.'],
  [['ENOSPC', 'EDQUOT'], 'Free some space on that disk.'],
  [['ENAMETOOLONG'], 'Use shorter names or partition values.'],
  [['ENOTDIR', 'EISDIR', 'EEXIST'], 'A file is where a folder must be, or the reverse. Move it away.'],
];

function failure(verb: string, path: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const advice = ADVICE.find(([codes]) => hasCode(error, ...codes))?.[1];
  const message = `Cannot ${verb} ${path}: ${messageOf(error)}. ${advice ?? 'Check the disk, and try again.'}`;
  return new MillraceError('STORE_FAILED', message, { cause: error, retryable: advice === undefined });
}
