import { stat } from 'node:fs/promises';
import picomatch from 'picomatch';
import type { Environment } from '../../../contracts/environment.ts';
import type { ObjectInfo, ObjectStore } from '../../../contracts/object-store.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { TableOptions } from './options.ts';

/** Only `*`, `?`, `[...]` and `{a,b}` are special, as in Hadoop. */
const GLOB = /[*?[{]/;
const HIDDEN = /^\.|^_[^=]*$|\._COPYING_$|_\$folder\$$|^~\$/;
/** What Windows leaves in the folders that it shows. */
const LITTER = /^(thumbs\.db|desktop\.ini)$/i;

export function baseName(key: string): string {
  return key.slice(key.lastIndexOf('/') + 1);
}

export function isHidden(name: string): boolean {
  return name === '' || HIDDEN.test(name) || LITTER.test(name);
}

/** The files that a `path` stands for. */
export class InputFolder {
  /** Keys are relative to this: the path, up to its first glob or its file's name. */
  readonly store: ObjectStore;
  readonly #prefix: string;
  /** For each of the path's names below the store. */
  readonly #levels: readonly ((name: string) => boolean)[];
  readonly #filter: (name: string) => boolean;
  readonly #isRecursive: boolean;

  static async open(options: TableOptions, environment: Environment): Promise<InputFolder> {
    const { path } = options;
    const whole = await environment.openObjects(path);
    const names = whole.location.split('/');
    const local = whole.location.startsWith('/') ? await stat(whole.location).catch(() => undefined) : undefined;
    const parentAt = (at: number): Promise<ObjectStore> => environment.openObjects(names.slice(0, at).join('/') || '/');
    const globAt = local || !GLOB.test(path) ? -1 : await firstGlob(names);
    if (globAt >= 0) return new InputFolder(await parentAt(globAt), names.slice(globAt), true, options);
    // On S3, a last name with a dot may be an object or a folder, and a listing of its parent finds either.
    const mayBeFile = local ? local.isFile() : /^s3a?:\/\/[^/]+\/.*\.[^/]*$/i.test(path);
    if (mayBeFile) return new InputFolder(await parentAt(-1), names.slice(-1), false, options);
    return new InputFolder(whole, [], false, options);
  }

  private constructor(store: ObjectStore, below: readonly string[], isGlob: boolean, options: TableOptions) {
    const [first = ''] = below;
    this.store = store;
    this.#prefix = isGlob ? first.replace(/[*?[{\\].*/s, '') : first;
    this.#levels = below.map((pattern) => (isGlob ? matcher(pattern) : (name) => name === pattern));
    this.#filter = options.pathGlobFilter === undefined ? () => true : matcher(options.pathGlobFilter);
    this.#isRecursive = options.recursiveFileLookup;
  }

  /** Oldest first, then by name. An empty file is left out until it has content. */
  async list(): Promise<ObjectInfo[]> {
    const files: ObjectInfo[] = [];
    for await (const file of this.store.list(this.#prefix)) {
      if (file.sizeBytes > 0 && this.#includes(file.key)) files.push(file);
    }
    const { location } = this.store;
    if (files.length === 0 && location.startsWith('/') && !(await exists(location))) {
      throw new MillraceError(
        'INVALID_OPTION',
        `The input folder ${location} does not exist. Create it, or correct path.`,
      );
    }
    return files.sort((a, b) => a.modifiedAtMs - b.modifiedAtMs || (a.key < b.key ? -1 : 1));
  }

  /** One of the files, found without listing them all. */
  async firstKey(): Promise<string | undefined> {
    for await (const { key, sizeBytes } of this.store.list(this.#prefix)) {
      if (sizeBytes > 0 && this.#includes(key)) return key;
    }
    return undefined;
  }

  /** Whether `pathGlobFilter` lets a file in. */
  passesFilter(key: string): boolean {
    return this.#filter(baseName(key));
  }

  /** Whether files below these folders, which start at the store, could match the path. */
  mayHold(folders: readonly string[]): boolean {
    return folders.every((name, at) => this.#levels[at]?.(name) ?? true);
  }

  #includes(key: string): boolean {
    const names = key.split('/');
    const below = names.slice(this.#levels.length);
    return (
      names.length >= this.#levels.length &&
      this.mayHold(names) &&
      !below.some(isHidden) &&
      (this.#isRecursive || below.slice(0, -1).every((name) => name.includes('='))) &&
      this.passesFilter(key)
    );
  }
}

/** A wildcard finds no hidden name. One that the pattern spells out is read. */
function matcher(pattern: string): (name: string) => boolean {
  if (pattern === '**') {
    throw new MillraceError(
      'INVALID_OPTION',
      'Subfolders are read without "**". Give the folder as path, and set pathGlobFilter.',
    );
  }
  if (!GLOB.test(pattern)) return (name) => name === pattern;
  const matches = picomatch(pattern.replace(/[()|]/g, '\\$&'), {
    nonegate: true,
    noextglob: true,
    posix: true,
    windows: false,
  });
  return (name) => !isHidden(name) && matches(name);
}

/** A local folder that exists is no glob, whatever its name. */
async function firstGlob(names: readonly string[]): Promise<number> {
  for (const [at, name] of names.entries()) {
    if (GLOB.test(name) && !(names[0] === '' && (await exists(names.slice(0, at + 1).join('/'))))) return at;
  }
  return -1;
}

async function exists(path: string): Promise<boolean> {
  return (await stat(path).catch(() => undefined)) !== undefined;
}
