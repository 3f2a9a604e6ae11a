import { existsSync } from 'node:fs';
import { cp, mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { MillraceError } from '../core/errors.ts';
import { readTextFile } from '../yaml/text-file.ts';
import { type Architecture, bindingName, findBinding } from './binding.ts';
import { compile, moduleEntry } from './compile.ts';
import { type YamlEntry, yamlEntry } from './yaml-entry.ts';
import { zipFolder } from './zip.ts';

/** Makes .js files ES modules, and marks the folder as one that the next build may empty. */
const MANIFEST = `${JSON.stringify({ name: 'millrace-bundle', private: true, type: 'module' })}\n`;

export interface BundleOptions {
  /** A YAML file, or a module that exports `handler` or has a query as its default export. */
  readonly entry: string;
  /** Gets index.js, which exports `handler`, and all that it needs. */
  readonly folder: string;
  readonly architecture: Architecture;
  /** Files and folders in or below the entry's folder. They keep their place relative to it. */
  readonly include?: readonly string[];
  /** Whether to write `FOLDER.zip` too. */
  readonly zip: boolean;
  /** Gets warnings and notices. */
  tell(message: string): void;
}

/** Builds a function's code. Returns the zip's path, or the folder's when there is no zip. */
export async function bundle(options: BundleOptions): Promise<string> {
  const { architecture, tell } = options;
  const [entry, folder] = [resolve(options.entry), resolve(options.folder)];
  const text = await readTextFile(options.entry);
  const yaml = /\.[cm]?[jt]s$/.test(entry) ? undefined : await yamlEntry(options.entry, text);
  const assets = [...(yaml ? [entry] : []), ...(options.include ?? [])].map((path) => assetName(path, entry, folder));
  await checkReplaceable(folder);
  const compiled = await compile(yaml?.source ?? (await moduleEntry(entry)), entry, { folder, architecture });
  const name = bindingName(architecture);
  const binding = compiled.loaderFolder && (await findBinding(name, compiled.loaderFolder, tell));

  await rm(folder, { recursive: true, force: true });
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, 'package.json'), MANIFEST);
  await Promise.all(compiled.files.map(({ path, contents }) => writeFile(path, contents)));
  if (binding) await copy(binding, join(folder, 'node_modules', name));
  for (const asset of assets) await copy(join(dirname(entry), asset), join(folder, asset));

  for (const warning of [...compiled.warnings, ...(yaml ? warningsOf(yaml, folder) : [])]) tell(`warning: ${warning}`);
  if (!options.zip) return folder;
  await zipFolder(folder, `${folder}.zip`);
  return `${folder}.zip`;
}

function copy(from: string, to: string): Promise<void> {
  return cp(from, to, { recursive: true, dereference: true });
}

function assetName(path: string, entry: string, folder: string): string {
  const name = relative(dirname(entry), path);
  const refuse = (problem: string): MillraceError =>
    new MillraceError('INVALID_OPTION', `Cannot include ${path}: ${problem}`);
  if (!existsSync(path)) throw refuse('there is no such file or folder. Check the path.');
  if (name === '' || !isWithin(dirname(entry), path)) throw refuse(`move it below the folder of ${basename(entry)}.`);
  if (isWithin(path, folder)) throw refuse('the bundle is written there. Choose another folder for it.');
  if (['index.js', 'package.json'].includes(name)) throw refuse('the bundle has a file of that name. Rename it.');
  return name;
}

function isWithin(folder: string, path: string): boolean {
  const below = relative(folder, path);
  return below.split(sep)[0] !== '..' && !isAbsolute(below);
}

/** The folder is emptied, so it must hold nothing of the user's. */
async function checkReplaceable(folder: string): Promise<void> {
  const found = await stat(folder).catch(() => undefined);
  if (!found || (found.isDirectory() && (await readdir(folder)).length === 0)) return;
  if ((await readFile(join(folder, 'package.json'), 'utf8').catch(() => '')) === MANIFEST) return;
  throw new MillraceError('ALREADY_EXISTS', `${folder} exists, and is no bundle. Name a new or an empty folder.`);
}

function warningsOf({ relativePaths, variableFormats }: YamlEntry, folder: string): string[] {
  const absent = relativePaths.filter(({ text }) => !existsSync(join(folder, text.replace(/[^/]*[*?[{].*/s, ''))));
  return [
    ...absent.map(
      ({ place, text }) =>
        `${place}: ${text} is not in the bundle, whose folder is read-only on Lambda. ` +
        'Use s3:// or dynamodb://, or include a file that is only read.',
    ),
    ...variableFormats.map(
      ({ place }) => `${place}: the format is chosen at run time, so it can only be a built-in one.`,
    ),
  ];
}
