import * as z from 'zod';
import type { LaneFiles } from '../../../contracts/source.ts';
import { mapConcurrently } from '../../../core/settle.ts';
import { storedFormat } from '../../../core/stored.ts';

/** A file's name, modification time and version. */
export type SeenFile = readonly [name: string, modifiedAtMs: number, version: string];

type Segment = ReadonlyMap<string, SeenFile>;

const segmentFormat = storedFormat(
  'list of files read',
  1,
  z.object({ files: z.array(z.tuple([z.string(), z.number(), z.string()]).readonly()) }),
);

/**
 * The files that have been read, as a list of lane files. Each batch writes one, which absorbs those before it that are
 * less than twice its size. So n files take at most log2(n) + 1 of them, and each is rewritten about log2(n) times.
 * Lane files never change, so a warm process reads none twice.
 */
export class SeenLog {
  #cache = new Map<string, Segment>();

  /** Returns a look-up by name. */
  async open(log: readonly string[], files: LaneFiles): Promise<(name: string) => SeenFile | undefined> {
    const newestFirst = (await this.#load(log, files)).toReversed();
    return (name) => newestFirst.find((segment) => segment.has(name))?.get(name);
  }

  /** Returns the new log. Entries that are rewritten on the way stay only if `isNeeded`. */
  async append(
    log: readonly string[],
    added: readonly SeenFile[],
    files: LaneFiles,
    isNeeded: (file: SeenFile) => boolean = () => true,
  ): Promise<string[]> {
    if (added.length === 0) return [...log];
    const segments = await this.#load(log, files);
    let entries = [...added];
    for (let last = segments.at(-1); last && last.size < entries.length * 2; last = segments.at(-1)) {
      entries = [...last.values()].filter(isNeeded).concat(entries);
      segments.pop();
    }
    const segment = toSegment(entries);
    const name = await files.put('seen-files', Buffer.from(segmentFormat.encode({ files: [...segment.values()] })));
    this.#cache.set(name, segment);
    return [...log.slice(0, segments.length), name];
  }

  async #load(log: readonly string[], files: LaneFiles): Promise<Segment[]> {
    const loaded = await mapConcurrently(log, 8, async (name) => {
      const segment = this.#cache.get(name) ?? toSegment(segmentFormat.decode(await files.get(name), name).files);
      return [name, segment] as const;
    });
    this.#cache = new Map(loaded);
    return loaded.map(([, segment]) => segment);
  }
}

function toSegment(files: readonly SeenFile[]): Segment {
  return new Map(files.map((file) => [file[0], file]));
}
