/**
 * Compare-and-swap on a disk, with no lock. A cell is a folder that holds:
 *
 *     .millrace-cell-1   marks the folder, and gives the format version
 *     .data-ID           the bytes of a version, never changed
 *     .head-ID           empty; there is exactly one, and its name says which version is current
 *
 * A swap writes the new data file and renames `.head-OLD` to `.head-NEW`. Only one rename of a name can succeed, and
 * ids are random, so a name never comes back: a writer that was stopped for any time finds its source gone. A process
 * that dies at any point leaves at most a data file that nothing names, which the next swap removes.
 */
import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { MillraceError } from '../core/errors.ts';
import { settleAll } from '../core/settle.ts';
import { newerFormat } from '../core/stored.ts';
import { createIn, hasCode, syncFolder, temporaryBeside, unlessMissing, withFile } from './disk.ts';

const FORMAT_VERSION = 1;
const MARK = '.millrace-cell-';
const DATA = '.data-';
const HEAD = '.head-';
/** A listing that overlaps a rename may show neither name, but not this many times in a row. */
const MAX_LOOKS = 50;

export function isCell(names: readonly string[]): boolean {
  return names.some((name) => name.startsWith(MARK));
}

/** Calls `use` with the current version's file. Undefined when `cell` is no cell. */
export async function useCell<T>(
  cell: string,
  use: (file: string, version: string) => Promise<T>,
): Promise<T | undefined> {
  let missing: string | undefined;
  for (let found = await look(cell); found !== undefined; found = await look(cell)) {
    if (found.version === missing) throw damaged(cell, DATA + missing);
    const result = await unlessMissing(use(join(cell, DATA + found.version), found.version));
    if (result !== undefined) return result;
    missing = found.version;
  }
  return undefined;
}

/** Returns the new version, or undefined when something is at that path already. */
export async function createCell(cell: string, body: Uint8Array): Promise<string | undefined> {
  const version = newVersion();
  const draft = temporaryBeside(cell);
  await createIn(dirname(cell), () => mkdir(draft));
  try {
    await settleAll([
      writeData(join(draft, DATA + version), body),
      writeFile(join(draft, HEAD + version), ''),
      writeFile(join(draft, MARK + FORMAT_VERSION), ''),
    ]);
    await syncFolder(draft);
    await rename(draft, cell);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    if (hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOTDIR')) return undefined;
    throw error;
  }
  await syncFolder(dirname(cell));
  return version;
}

/** Returns the new version, or undefined when the current one is not `expected`. */
export async function swapCell(cell: string, body: Uint8Array, expected: string): Promise<string | undefined> {
  const found = await look(cell);
  if (found?.version !== expected) return undefined;
  const version = newVersion();
  try {
    await writeData(join(cell, DATA + version), body);
    await rename(join(cell, HEAD + expected), join(cell, HEAD + version));
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTDIR')) throw error;
    await unlessMissing(rm(join(cell, DATA + version)));
    return undefined;
  }
  await syncFolder(cell);
  // These were there before the swap, so each is an old version or a bid against one, which can no longer win.
  const outdated = found.names.filter((name) => name.startsWith(DATA));
  await settleAll(outdated.map((name) => unlessMissing(rm(join(cell, name)))));
  return version;
}

async function look(cell: string): Promise<{ version: string; names: string[] } | undefined> {
  for (let looks = 0; looks < MAX_LOOKS; looks++) {
    const names = (await unlessMissing(readdir(cell))) ?? [];
    const mark = names.find((name) => name.startsWith(MARK));
    if (mark === undefined) return undefined;
    const format = Number(mark.slice(MARK.length));
    if (format > FORMAT_VERSION) throw newerFormat(cell, format, FORMAT_VERSION);
    const [head, otherHead] = names.filter((name) => name.startsWith(HEAD));
    if (head !== undefined && otherHead === undefined) return { version: head.slice(HEAD.length), names };
  }
  throw damaged(cell, `whose name starts with ${HEAD}`);
}

function writeData(path: string, body: Uint8Array): Promise<void> {
  return withFile(path, 'wx', async (file) => {
    await file.writeFile(body);
    await file.sync();
  });
}

function newVersion(): string {
  return randomBytes(16).toString('hex');
}

function damaged(cell: string, file: string): MillraceError {
  return new MillraceError(
    'DAMAGED_CHECKPOINT',
    `${cell} must hold exactly one file ${file}. Replace the whole folder with a backup, hidden files included, ` +
      'that was taken while the pipeline was stopped.',
  );
}
