import type { ObjectInfo } from '../../../contracts/object-store.ts';
import { baseName } from './folder.ts';
import type { FileOffset } from './offsets.ts';
import type { SourceOptions } from './options.ts';
import type { SeenFile } from './seen-log.ts';

export interface Backlog {
  /** In the order of reading. */
  readonly unread: ObjectInfo[];
  /** Left out by `maxFileAge`. */
  readonly tooOld: ObjectInfo[];
  /** Changed since they were read. */
  readonly overwritten: ObjectInfo[];
}

export function toSeenFile(file: ObjectInfo, options: SourceOptions): SeenFile {
  return [nameOf(file, options), file.modifiedAtMs, file.version];
}

function nameOf({ key }: ObjectInfo, { fileNameOnly }: SourceOptions): string {
  return fileNameOnly ? baseName(key) : key;
}

/** Where files are removed once read, one that appears under a used name is a new file. */
export function reusesNames({ cleanSource = 'off', fileNameOnly }: Partial<SourceOptions>): boolean {
  return cleanSource !== 'off' && !fileNameOnly;
}

function oldestAllowedMs({ newestMs }: FileOffset, { maxFileAge }: SourceOptions): number {
  return newestMs === undefined || maxFileAge === undefined ? Number.NEGATIVE_INFINITY : newestMs - maxFileAge;
}

/** Sorts a listing, which is oldest first, by what is to be done. The file that is partly read is left out. */
export function findBacklog(
  listing: readonly ObjectInfo[],
  lookUp: (name: string) => SeenFile | undefined,
  offset: FileOffset,
  options: SourceOptions,
): Backlog {
  const backlog: Backlog = { unread: [], tooOld: [], overwritten: [] };
  const taken = new Set(offset.partial ? [nameOf(offset.partial.file, options)] : []);
  const oldestMs = oldestAllowedMs(offset, options);
  for (const file of options.latestFirst ? listing.toReversed() : listing) {
    const name = nameOf(file, options);
    if (taken.has(name)) continue;
    const seen = lookUp(name);
    if (seen && !reusesNames(options)) {
      if (!options.fileNameOnly && seen[2] !== file.version) backlog.overwritten.push(file);
    } else if (seen?.[1] !== file.modifiedAtMs || seen[2] !== file.version) {
      const isTooOld = file.modifiedAtMs < oldestMs;
      (isTooOld ? backlog.tooOld : backlog.unread).push(file);
      if (!isTooOld) taken.add(name);
    }
  }
  return backlog;
}

/** A file that is gone can be forgotten if its name is free for another, or if it would be too old on its return. */
export function stillNeeded(
  listing: readonly ObjectInfo[],
  offset: FileOffset,
  options: SourceOptions,
): ((file: SeenFile) => boolean) | undefined {
  if (!reusesNames(options) && options.maxFileAge === undefined) return undefined;
  const listed = new Set(listing.map((file) => nameOf(file, options)));
  const oldestMs = reusesNames(options) ? Number.POSITIVE_INFINITY : oldestAllowedMs(offset, options);
  return ([name, modifiedAtMs]) => listed.has(name) || modifiedAtMs >= oldestMs;
}
