import type { ObjectInfo, ObjectStore } from '../../../contracts/object-store.ts';
import type {
  BatchBuilder,
  LaneContext,
  NextBatch,
  OffsetRange,
  PlanContext,
  SeekTarget,
  Source,
  SourceContext,
} from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Json } from '../../../core/json.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { type Backlog, findBacklog, stillNeeded, toSeenFile } from './backlog.ts';
import { checkArchive, cleanFiles } from './clean.ts';
import { FileSet, type Piece } from './file-set.ts';
import { FileChanged } from './input-file.ts';
import { type FileOffset, loadPieces, offsetFormat, readOffset, storePieces } from './offsets.ts';
import type { SourceOptions } from './options.ts';
import { choosePieces } from './planner.ts';
import { SeenLog } from './seen-log.ts';

/** A listing of more files than one S3 request gives is reused while it has unread ones, but not for long. */
const LONG_LISTING = 1000;
const LISTING_LIFE_MS = 60_000;

const CHANGED_SINCE_READ = 'changed after they were read and are not read again. Give new data a new name';
const CHANGED_SINCE_PLAN = 'changed after their batch was planned. Only a change made before its commit was read';

export class FileSource implements Source<unknown> {
  readonly format = 'files';
  readonly #options: SourceOptions;
  readonly #log = new SeenLog();
  #opened: { files: FileSet; archive: ObjectStore | undefined } | undefined;
  #listing: { files: readonly ObjectInfo[]; expiresAtMs: number } | undefined;
  readonly #lastWarnings = new Map<string, string>();
  /** For `cleanSource`: by key, whether all that this process read of a file could be read. */
  readonly #isSound = new Map<string, boolean>();

  constructor(options: SourceOptions) {
    this.#options = options;
  }

  async schema(context: SourceContext): Promise<AnySchema> {
    return (await this.#open(context)).files.schema;
  }

  /** The newest modification time so far. */
  async availableNow(context: SourceContext): Promise<Json> {
    return (await this.#list(context)).at(-1)?.modifiedAtMs ?? Number.MIN_SAFE_INTEGER;
  }

  async latestOffset(start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const offset = readOffset(start);
    const cached = this.#listing;
    if (cached && cached.expiresAtMs > context.clock.nowMs() && !offset.partial) {
      const next = await this.#plan(offset, cached.files, false, context);
      if (next) return next;
    }
    return this.#plan(offset, await this.#list(context), true, context);
  }

  async read(range: OffsetRange, into: BatchBuilder, context: LaneContext): Promise<void> {
    const { files } = await this.#open(context);
    const pieces = await loadPieces(range.detail, context.files);
    const done = new Set(await files.read(pieces, into, context).catch((error: unknown) => this.#advise(error)));
    if (this.#options.cleanSource === 'off') return;
    for (const piece of pieces) {
      const wasSound = !piece.from || this.#isSound.get(piece.file.key) !== false;
      this.#isSound.set(piece.file.key, wasSound && done.has(piece));
    }
  }

  /** A file that became a dead letter stays, since the letter does not hold its content. */
  async commit(range: OffsetRange, context: LaneContext): Promise<void> {
    if (this.#options.cleanSource === 'off') return;
    const { files, archive } = await this.#open(context);
    const finished = (await loadPieces(range.detail, context.files)).flatMap(({ file, to }) => (to ? [] : file));
    const sound = finished.filter(({ key }) => this.#isSound.get(key));
    for (const { key } of finished) this.#isSound.delete(key);
    await cleanFiles(sound, files.folder.store, archive, context);
  }

  async seek(target: SeekTarget, _current: Json, context: LaneContext): Promise<Json> {
    if (target.to === 'offsets') {
      throw new MillraceError('INVALID_OPTION', 'Files have no offsets. Reset to earliest, to latest or to a time.');
    }
    if (target.to === 'earliest') return null;
    const beforeMs = target.to === 'time' ? target.atMs : Number.POSITIVE_INFINITY;
    const skipped = (await this.#list(context)).filter((file) => file.modifiedAtMs < beforeMs);
    const entries = skipped.map((file) => toSeenFile(file, this.#options));
    return offsetFormat.write({ seen: await this.#log.append([], entries, context.files) });
  }

  /** The batch stays planned, so the obvious repair, to mend the file, would only bring the next error. */
  #advise(error: unknown): never {
    const isBadInput = error instanceof MillraceError && ['BAD_RECORD', 'BAD_FILE'].includes(error.code);
    if (!isBadInput || this.#options.acceptChangedFiles) throw error;
    const advice = 'If you mend the file itself, also set acceptChangedFiles: true on the source.';
    throw new MillraceError(error.code, `${error.message} ${advice}`, { cause: error.cause });
  }

  async #plan(
    offset: FileOffset,
    listing: readonly ObjectInfo[],
    isFresh: boolean,
    context: PlanContext,
  ): Promise<NextBatch | undefined> {
    const options = this.#options;
    const { files } = await this.#open(context);
    const backlog = findBacklog(listing, await this.#log.open(offset.seen, context.files), offset, options);
    if (isFresh) this.#report(backlog, files, context);
    if (listing.length === 0 && offset.seen.length === 0) this.#reportNoMatch(context);
    const untilMs = typeof context.until === 'number' ? context.until : Number.POSITIVE_INFINITY;
    const due = backlog.unread.filter((file) => file.modifiedAtMs <= untilMs);
    const resumed = resume(offset, listing, files, context);
    const queue = [...resumed, ...due.map((file) => ({ file }))];
    if (queue.length === 0 && !offset.partial) return undefined;

    const pieces = await choosePieces(queue, files, options, context);
    const finished = pieces.flatMap(({ file, to }) => (to ? [] : [toSeenFile(file, options)]));
    // An old listing may lack files that another process has read since.
    const isNeeded = isFresh ? stillNeeded(listing, offset, options) : undefined;
    const seen = await this.#log.append(offset.seen, finished, context.files, isNeeded);
    const last = pieces.at(-1);
    const times = pieces.map(({ file }) => file.modifiedAtMs).concat(offset.newestMs ?? []);
    const newestMs = times.reduce((newest, atMs) => Math.max(newest, atMs));
    return {
      end: offsetFormat.write({ seen, partial: last?.to && { file: last.file, from: last.to }, newestMs }),
      detail: await storePieces(pieces, context.files),
      more: finished.length < queue.length,
      lag: backlog.unread.length + resumed.length - finished.length,
      keep: seen,
    };
  }

  async #open(context: SourceContext): Promise<{ files: FileSet; archive: ObjectStore | undefined }> {
    if (this.#opened) return this.#opened;
    const { sourceArchiveDir } = this.#options;
    const files = await FileSet.open(this.#options, context);
    const archive = sourceArchiveDir === undefined ? undefined : await context.openObjects(sourceArchiveDir);
    if (archive) checkArchive(files.folder, archive);
    this.#opened = { files, archive };
    return this.#opened;
  }

  async #list(context: SourceContext): Promise<readonly ObjectInfo[]> {
    const files = await (await this.#open(context)).files.folder.list();
    // With cleanSource, an old listing could show a file that was replaced, read and removed since.
    const isKept = files.length > LONG_LISTING && !this.#options.latestFirst && this.#options.cleanSource === 'off';
    this.#listing = isKept ? { files, expiresAtMs: context.clock.nowMs() + LISTING_LIFE_MS } : undefined;
    return files;
  }

  /** A pattern that is wrong looks just like a folder that is still empty. */
  #reportNoMatch(context: SourceContext): void {
    const { path, pathGlobFilter } = this.#options;
    if (this.#lastWarnings.has(path) || (pathGlobFilter === undefined && !/[*?]/.test(path))) return;
    const message = `No file matches ${[path, pathGlobFilter ?? []].flat().join(' and ')} yet. Patterns are case-sensitive.`;
    this.#lastWarnings.set(path, message);
    context.warn(message);
  }

  /** Counts the files that will not be read. A process repeats a warning only when its figures change. */
  #report({ tooOld, overwritten }: Backlog, { folder }: FileSet, context: SourceContext): void {
    for (const [files, what] of [
      [tooOld, 'are older than maxFileAge and are not read'],
      [overwritten, this.#options.acceptChangedFiles ? CHANGED_SINCE_PLAN : CHANGED_SINCE_READ],
    ] as const) {
      const message = `${files.length} file(s) in ${folder.store.location}, such as ${files.at(-1)?.key}, ${what}.`;
      if (files.length > 0 && this.#lastWarnings.get(what) !== message) context.warn(message);
      this.#lastWarnings.set(what, message);
    }
  }
}

/** The rest of the file that the last batch stopped in, if there is one. */
function resume(
  { partial }: FileOffset,
  listing: readonly ObjectInfo[],
  files: FileSet,
  context: SourceContext,
): Piece[] {
  if (!partial) return [];
  const file = listing.find(({ key }) => key === partial.file.key);
  if (file?.version === partial.file.version) return [{ file, from: partial.from }];
  files.tolerate(new FileChanged(`${files.folder.store.location}/${partial.file.key}`, !file), context);
  return file ? [{ file }] : [];
}
