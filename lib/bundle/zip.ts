import { createWriteStream } from 'node:fs';
import { readdir, rename, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ZipFile } from 'yazl';

/** Zip's first day. With one date for all, the same code gives the same bytes, and a deploy can skip it. */
const FIXED_DATE = new Date(1980, 0, 1);

/** The paths of all files below a folder, relative to it, in order. */
export async function filesBelow(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile());
  return files.map((entry) => relative(folder, join(entry.parentPath, entry.name))).sort();
}

/** Zips a folder's content. Lambda runs as a user of its own, so all may read each file. */
export async function zipFolder(folder: string, path: string): Promise<void> {
  const zip = new ZipFile();
  const draft = `${path}.partial`;
  const output = createWriteStream(draft);
  zip.on('error', (error: Error) => output.destroy(error));
  for (const name of await filesBelow(folder)) {
    const file = join(folder, name);
    const mode = (await stat(file)).mode & 0o100 ? 0o100755 : 0o100644;
    zip.addFile(file, name, { mtime: FIXED_DATE, forceDosTimestamp: true, mode });
  }
  zip.end();
  await pipeline(zip.outputStream, output);
  await rename(draft, path);
}
