import { randomUUID } from 'node:crypto';
import { type FileHandle, mkdir, open, rename, rm, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';

/** Hidden from Athena, Spark and globs, and matched by no data extension. */
const TEMPORARY_PREFIX = '.millrace-tmp-';
/** How often a write may lose its new folder to another process that tidies empty ones. */
const MAX_FOLDER_ATTEMPTS = 100;

export function hasCode(error: unknown, ...codes: readonly string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

/** Undefined when the path leads nowhere. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ELOOP')) return undefined;
    throw error;
  }
}

export function isTemporary(name: string): boolean {
  return name.startsWith(TEMPORARY_PREFIX);
}

export function temporaryBeside(path: string): string {
  return join(dirname(path), TEMPORARY_PREFIX + randomUUID());
}

export async function withFile<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, flags);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Makes a folder's entries survive a power cut. */
export async function syncFolder(path: string): Promise<void> {
  try {
    await withFile(path, 'r', (folder) => folder.sync());
  } catch (error) {
    // Another process has removed it since, or the file system has no such operation.
    if (!hasCode(error, 'ENOENT', 'EINVAL', 'ENOTSUP', 'EPERM', 'EISDIR')) throw error;
  }
}

/** Runs `create`, which makes an entry in `folder`, and makes the folder first if it turns out to be missing. */
export async function createIn<T>(folder: string, create: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      if (attempt > 1) await makeFolder(folder);
      return await create();
    } catch (error) {
      if (!hasCode(error, 'ENOENT') || attempt === MAX_FOLDER_ATTEMPTS) throw error;
    }
  }
}

async function makeFolder(path: string): Promise<void> {
  const highest = await mkdir(path, { recursive: true });
  if (highest === undefined) return;
  const parents: string[] = [];
  for (let made = path; made !== dirname(made) && made.length >= highest.length; made = dirname(made)) {
    parents.push(dirname(made));
  }
  await Promise.all(parents.map(syncFolder));
}

/** Removes a file or a whole folder. The rename comes first, so that nobody finds half a folder under its name. */
export async function discard(path: string): Promise<void> {
  const doomed = temporaryBeside(path);
  await unlessMissing(rename(path, doomed));
  await rm(doomed, { recursive: true, force: true, maxRetries: 3 });
}

/** Removes `folder` and its parents below `root` while they are empty. Returns the first one that stays. */
export async function tidy(folder: string, root: string): Promise<string> {
  for (let current = folder; current !== root; current = dirname(current)) {
    try {
      await rmdir(current);
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) return current;
    }
  }
  return root;
}
