import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { ObjectContent, ObjectInfo } from '../contracts/object-store.ts';
import { MillraceError } from '../core/errors.ts';
import { mapConcurrently } from '../core/settle.ts';
import { type ByteRange, bodyOf } from './bodies.ts';
import { discard, isTemporary, unlessMissing } from './disk.ts';
import { isCell, useCell } from './disk-cell.ts';

const CHUNK_BYTES = 1024 * 1024;
const CONCURRENT_STATS = 16;
/** A temporary file this old was left by a process that died. If its writer is only stopped, that write fails. */
const ABANDONED_AFTER_MS = 60 * 60 * 1000;

/** Leaves the inode out, so that a folder that is restored or mounted again keeps its versions. */
export function fileVersion(stats: BigIntStats): string {
  return `${stats.size}-${stats.mtimeNs}`;
}

/** Reads a plain file or a cell. */
export async function readObject(path: string, range?: ByteRange): Promise<ObjectContent | undefined> {
  const plain = await unlessMissing(readPlain(path, range));
  if (plain !== undefined) return plain;
  return useCell(path, async (file, version) => {
    const content = await readPlain(file, range);
    return content && { version, body: content.body };
  });
}

async function readPlain(path: string, range: ByteRange | undefined): Promise<ObjectContent | undefined> {
  // Opening a named pipe would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  let streaming = false;
  try {
    const stats = await file.stat({ bigint: true });
    if (!stats.isFile()) return undefined;
    const start = range?.start ?? 0;
    const end = Math.min(range?.end ?? Number.POSITIVE_INFINITY, Number(stats.size));
    streaming = end - start > CHUNK_BYTES;
    const body = streaming ? stream(file, start, end) : bodyOf(await readExactly(file, start, end));
    return { version: fileVersion(stats), body };
  } finally {
    if (!streaming) await file.close();
  }
}

async function* stream(file: FileHandle, start: number, end: number): AsyncGenerator<Uint8Array> {
  try {
    for (let at = start; at < end; at += CHUNK_BYTES)
      yield await readExactly(file, at, Math.min(end, at + CHUNK_BYTES));
  } finally {
    await file.close();
  }
}

export async function readExactly(file: FileHandle, start: number, end: number): Promise<Uint8Array> {
  const bytes = Buffer.allocUnsafeSlow(Math.max(0, end - start));
  for (let filled = 0; filled < bytes.length; ) {
    const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, start + filled);
    if (bytesRead === 0) throw new Error('the file became shorter while it was being read');
    filled += bytesRead;
  }
  return bytes;
}

export interface Walk {
  readonly folder: string;
  /** What comes before the names in this folder to make their keys: nothing, or text that ends in a slash. */
  readonly keyPrefix: string;
  readonly namePrefix: string;
  /** The identities of the folders above, which a symbolic link may lead back to. */
  readonly above: readonly string[];
}

/** Lists the objects under a folder, following symbolic links, and removes abandoned temporary files on the way. */
export async function* walk({ folder, keyPrefix, namePrefix, above }: Walk): AsyncGenerator<ObjectInfo> {
  const self = await unlessMissing(stat(folder, { bigint: true }));
  const identity = `${self?.dev}:${self?.ino}`;
  if (self === undefined || above.includes(identity)) return;
  const names = (await unlessMissing(readdir(folder))) ?? [];
  if (isCell(names)) {
    const key = keyPrefix.slice(0, -1);
    const info = await useCell(folder, async (file, version) =>
      infoOf(key, await stat(file, { bigint: true }), version),
    );
    if (info !== undefined && above.length > 0) yield info;
    return;
  }
  const wanted = names.filter((name) => name.startsWith(namePrefix) || isTemporary(name));
  const entries = await mapConcurrently(wanted, CONCURRENT_STATS, (name) => inspect(folder, name));
  for (const { name, path, stats } of entries) {
    if (stats === undefined) continue;
    if (isTemporary(name)) await sweep(path, stats);
    else if (stats.isFile()) yield infoOf(keyPrefix + name, stats, fileVersion(stats));
    else if (stats.isDirectory()) {
      yield* walk({ folder: path, keyPrefix: `${keyPrefix}${name}/`, namePrefix: '', above: [...above, identity] });
    }
  }
}

async function inspect(folder: string, name: string): Promise<{ name: string; path: string; stats?: BigIntStats }> {
  const path = join(folder, name);
  const stats = await unlessMissing(stat(path, { bigint: true }));
  if (stats === undefined && name.includes('\uFFFD')) {
    throw new MillraceError('BAD_FILE', `The name of ${path} is not UTF-8, so it cannot be opened. Rename it.`);
  }
  return { name, path, stats };
}

async function sweep(path: string, stats: BigIntStats): Promise<void> {
  // Both times are the disk's, so this goes by the real clock. A reader may well lack the right to remove it.
  if (Date.now() - Number(stats.mtimeMs) > ABANDONED_AFTER_MS) await discard(path).catch(() => undefined);
}

function infoOf(key: string, stats: BigIntStats, version: string): ObjectInfo {
  return { key, sizeBytes: Number(stats.size), modifiedAtMs: Number(stats.mtimeMs), version };
}
