import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { ObjectInfo, ObjectStore } from '../../../contracts/object-store.ts';
import type { SourceContext } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import { mapConcurrently } from '../../../core/settle.ts';
import { readBytes } from '../../../formats/read/reader.ts';
import { type InputFolder, isHidden } from './folder.ts';
import { FileChanged, inputFile } from './input-file.ts';

const CONCURRENT_FILES = 4;

/** Refuses an archive whose files the source would find again. */
export function checkArchive(folder: InputFolder, archive: ObjectStore): void {
  const root = `${folder.store.location}/`;
  const inside = `${archive.location}/`;
  if (!inside.startsWith(root)) return;
  const names = inside.slice(root.length).split('/').slice(0, -1);
  if (names.some(isHidden) || !folder.mayHold(names)) return;
  throw new MillraceError(
    'INVALID_OPTION',
    `The sourceArchiveDir ${archive.location} is inside the input, so its files would be read again. ` +
      'Move it out, or start its name with "_".',
  );
}

/** Removes files that are still the version that was read, after copying them to `archive` if there is one. */
export async function cleanFiles(
  files: readonly ObjectInfo[],
  store: ObjectStore,
  archive: ObjectStore | undefined,
  { workspace }: SourceContext,
): Promise<void> {
  await mapConcurrently(files, CONCURRENT_FILES, async (info) => {
    const file = inputFile(store, info);
    try {
      if (archive) {
        const path = workspace.tempPath();
        await pipeline(file.stream(0, file.sizeBytes), createWriteStream(path));
        await archive.put(info.key, { file: path });
        await rm(path);
      }
      await readBytes(file, 0, 0);
      await store.delete([info.key]);
    } catch (error) {
      if (!(error instanceof FileChanged)) throw error;
    }
  });
}
