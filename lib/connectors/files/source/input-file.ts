import type { ObjectInfo, ObjectStore } from '../../../contracts/object-store.ts';
import { MillraceError } from '../../../core/errors.ts';
import { type InputFile, readBytes } from '../../../formats/read/reader.ts';

/** A file up to this size is fetched in one request, however many reads its format makes. */
const SMALL_FILE_BYTES = 2 * 1024 * 1024;

/** A file is no longer what was listed. */
export class FileChanged extends MillraceError {
  readonly location: string;
  readonly isMissing: boolean;

  constructor(location: string, isMissing: boolean) {
    super(
      'SOURCE_CHANGED',
      isMissing
        ? `${location} was removed before all its rows were committed. Put it back, or set ignoreMissingFiles.`
        : `${location} was overwritten before all its rows were committed, so a sink may hold rows of the old version. ` +
            'Put that back, or set acceptChangedFiles to read the new one.',
    );
    this.location = location;
    this.isMissing = isMissing;
  }
}

/** The listed version of a file. Every read throws `FileChanged` when it finds another. */
export function inputFile(store: ObjectStore, { key, sizeBytes, version }: ObjectInfo): InputFile {
  const location = `${store.location}/${key}`;
  return {
    location,
    sizeBytes,
    async *stream(start, end) {
      const content = await store.read(key, { start, end });
      if (!content) throw new FileChanged(location, true);
      if (content.version === version) return yield* content.body;
      for await (const _part of content.body) break;
      throw new FileChanged(location, false);
    },
  };
}

/** The same, but a small file is in memory, and a large one has been found unchanged. */
export async function fetchFile(store: ObjectStore, info: ObjectInfo): Promise<InputFile> {
  const file = inputFile(store, info);
  const bytes = await readBytes(file, 0, file.sizeBytes > SMALL_FILE_BYTES ? 0 : file.sizeBytes);
  if (file.sizeBytes > SMALL_FILE_BYTES) return file;
  return {
    ...file,
    async *stream(start, end) {
      yield bytes.subarray(start, end);
    },
  };
}

/** A file as it is now. */
export async function lookUp(store: ObjectStore, key: string): Promise<ObjectInfo | undefined> {
  for await (const info of store.list(key)) if (info.key === key) return info;
  return undefined;
}
