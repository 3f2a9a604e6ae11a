import type { ObjectInfo } from '../../../contracts/object-store.ts';
import type { BatchBuilder, SourceContext } from '../../../contracts/source.ts';
import type { Cell } from '../../../core/cells.ts';
import { MillraceError } from '../../../core/errors.ts';
import { type AnySchema, Schema } from '../../../core/schema.ts';
import type { Field } from '../../../core/types.ts';
import { FILE_FORMATS } from '../../../formats/read/formats.ts';
import {
  type Cursor,
  type Cut,
  type FileReader,
  type InputFile,
  type ReadContext,
  type Span,
  UnreadableFile,
} from '../../../formats/read/reader.ts';
import { RowLoader } from '../../../formats/read/row-loader.ts';
import { reusesNames } from './backlog.ts';
import { InputFolder } from './folder.ts';
import { FileChanged, fetchFile, inputFile, lookUp } from './input-file.ts';
import type { SourceOptions, TableOptions } from './options.ts';
import { partitionCells, partitionsOf } from './partitions.ts';

const FILES_FETCHED_AHEAD = 8;
const TEXT = { kind: 'string', nullable: true } as const;

/** A file, or the part of it that one batch takes. */
export type Piece = Span & { readonly file: ObjectInfo };

export type Tolerance = Partial<
  Pick<SourceOptions, 'ignoreMissingFiles' | 'acceptChangedFiles' | 'cleanSource' | 'fileNameOnly'>
>;

/** A path's files, with their format and their columns. */
export class FileSet {
  readonly folder: InputFolder;
  readonly schema: AnySchema;
  readonly #reader: FileReader;
  readonly #options: TableOptions & Tolerance;
  readonly #unknownFolders = new Set<string>();

  /** `known` is the schema that an earlier call found. */
  static async open(options: TableOptions & Tolerance, context: SourceContext, known?: AnySchema): Promise<FileSet> {
    const folder = await InputFolder.open(options, context);
    const reader = await FILE_FORMATS[options.format].load();
    return new FileSet(folder, reader, known ?? (await findSchema(folder, reader, options, context)), options);
  }

  private constructor(folder: InputFolder, reader: FileReader, schema: AnySchema, options: TableOptions & Tolerance) {
    this.folder = folder;
    this.schema = schema;
    this.#reader = reader;
    this.#options = options;
  }

  /** A file that cannot be read is taken whole, so that `read` deals with it. */
  async cut(info: ObjectInfo, from: Cursor | undefined, budgetBytes: number, context: SourceContext): Promise<Cut> {
    const file = inputFile(this.folder.store, info);
    try {
      const constants = this.#folderCells(info.key, file);
      return await this.#reader.cut(file, from, budgetBytes, this.#contextFor(file, constants, context));
    } catch (error) {
      if (error instanceof UnreadableFile) return { costBytes: 0 };
      throw error;
    }
  }

  /** Adds the pieces in order, and returns those that were read in full and as planned. */
  async read(pieces: readonly Piece[], into: BatchBuilder, context: SourceContext): Promise<Piece[]> {
    const fetches: Promise<PromiseSettledResult<InputFile>[]>[] = [];
    const done: Piece[] = [];
    try {
      for (const [at, piece] of pieces.entries()) {
        context.deadline.throwIfPassed();
        for (const { file } of pieces.slice(at + fetches.length, at + FILES_FETCHED_AHEAD)) {
          fetches.push(Promise.allSettled([fetchFile(this.folder.store, file)]));
        }
        const [fetched] = (await fetches.shift()) ?? [];
        if (!this.folder.passesFilter(piece.file.key)) {
          context.warn(`${this.folder.store.location}/${piece.file.key} was planned, and pathGlobFilter now skips it.`);
        } else if (fetched?.status !== 'fulfilled') await this.#readChanged(piece, fetched?.reason, into, context);
        else if (await this.#readPiece(piece, fetched.value, into, context)) done.push(piece);
      }
      return done;
    } finally {
      await Promise.all(fetches);
    }
  }

  /** Throws `error`, unless it is a change to a file that the options allow. */
  tolerate(error: unknown, context: SourceContext): void {
    const { ignoreMissingFiles, acceptChangedFiles } = this.#options;
    if (!(error instanceof FileChanged) || !(error.isMissing ? ignoreMissingFiles : acceptChangedFiles)) throw error;
    const outcome = error.isMissing
      ? 'is gone, and its unread rows are skipped'
      : 'changed, and is read from its start';
    context.warn(`${error.location} ${outcome}.`);
  }

  async #readChanged({ file, to }: Piece, error: unknown, into: BatchBuilder, context: SourceContext): Promise<void> {
    this.tolerate(error, context);
    // If more pieces were to follow, or each version counts as a new file, the next plan starts the file again.
    const current = to || reusesNames(this.#options) ? undefined : await lookUp(this.folder.store, file.key);
    if (current) await this.#readPiece({ file: current }, await fetchFile(this.folder.store, current), into, context);
  }

  async #readPiece(piece: Piece, file: InputFile, into: BatchBuilder, context: SourceContext): Promise<boolean> {
    try {
      this.#warnOfUnknownFolders(piece.file.key, context);
      const constants = this.#folderCells(piece.file.key, file);
      await this.#reader.read(file, piece, new RowLoader(into, constants), this.#contextFor(file, constants, context));
      return true;
    } catch (error) {
      if (!(error instanceof UnreadableFile) || !into.keepsRaw) throw error;
      const part =
        piece.from || piece.to ? `the part that starts at line or row ${piece.from?.position ?? 1}` : 'the file';
      into.reject({
        stage: 'decode',
        reason: `${part} cannot be read: ${error.reason}`,
        origin: { place: file.location },
      });
      return false;
    }
  }

  /** A column that only folders give is null for a file outside them. */
  #folderCells(key: string, file: InputFile): Map<string, Cell> {
    const { schema: declared = this.schema, timeZone } = this.#options;
    const added = this.schema.names.slice(declared.fields.length).map((name): [string, Cell] => [name, null]);
    return new Map([...added, ...partitionCells(key, file, this.schema, timeZone)]);
  }

  #warnOfUnknownFolders(key: string, context: SourceContext): void {
    if (this.#options.format === 'deadLetters') return;
    for (const { name } of partitionsOf(key)) {
      if (this.schema.find(name) || this.#unknownFolders.has(name)) continue;
      this.#unknownFolders.add(name);
      context.warn(
        `The folders "${name}=" in ${this.folder.store.location} give no column. Add it to the schema to read it.`,
      );
    }
  }

  #contextFor(file: InputFile, constants: ReadonlyMap<string, Cell>, context: SourceContext): ReadContext {
    const options = this.#options;
    const fields = this.schema.fields.filter(({ name }) => !constants.has(name));
    const isLines = options.format === 'text' || options.valueFormat === 'text';
    if (isLines ? fields.length !== 1 || fields[0]?.type.kind !== 'string' : fields.length === 0) {
      const need = isLines ? 'exactly one STRING column' : 'a column';
      throw new MillraceError(
        'INVALID_OPTION',
        `${file.location}: the schema needs ${need} that no folder's name gives.`,
      );
    }
    const { workspace, deadline } = context;
    return { fields, options, workspace, deadline, warn: (message) => context.warn(message) };
  }
}

/** The declared columns, or else those of the oldest readable file, and then those of a file's folders. */
async function findSchema(
  folder: InputFolder,
  reader: FileReader,
  { path, schema, addsFolders }: TableOptions,
  { workspace }: SourceContext,
): Promise<AnySchema> {
  const withFolders = (fields: readonly Field[], key = ''): AnySchema => {
    const own = new Schema(fields);
    const names = new Set(partitionsOf(key).map(({ name }) => name));
    return new Schema([...fields, ...[...names].flatMap((name) => (own.find(name) ? [] : { name, type: TEXT }))]);
  };
  if (schema) return addsFolders ? withFolders(schema.fields, await folder.firstKey()) : schema;
  if (!reader.fields) return new Schema([{ name: 'value', type: { ...TEXT, nullable: false } }]);
  let firstFault: unknown;
  for (const info of await folder.list()) {
    try {
      return withFolders(await reader.fields(inputFile(folder.store, info), workspace), info.key);
    } catch (error) {
      if (!(error instanceof UnreadableFile)) throw error;
      firstFault ??= error;
    }
  }
  throw (
    firstFault ??
    new MillraceError('INVALID_OPTION', `${path} has no file yet to take the columns from. Give a schema.`)
  );
}
