import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { npmPack, runProgram } from './programs.ts';

/** The package that picks DuckDB's native code for the machine that it runs on. */
export const LOADER_PACKAGE = '@duckdb/node-bindings';

/** Lambda's names, and `host` for a bundle that runs on the machine that builds it. */
export const ARCHITECTURES = ['arm64', 'x86_64', 'host'] as const;
export type Architecture = (typeof ARCHITECTURES)[number];

/** As `${process.platform}-${process.arch}` where the bundle runs. */
export function platformOf(architecture: Architecture): string {
  if (architecture === 'host') return `${process.platform}-${process.arch}`;
  return architecture === 'arm64' ? 'linux-arm64' : 'linux-x64';
}

/** Lambda's Linux has glibc, whatever the build host has. */
export function bindingName(architecture: Architecture): string {
  const needsMusl = architecture === 'host' && process.platform === 'linux' && !hasGlibc();
  return `${LOADER_PACKAGE}-${platformOf(architecture)}${needsMusl ? '-musl' : ''}`;
}

function hasGlibc(): boolean {
  const report: unknown = process.report.getReport();
  return isRecord(report) && isRecord(report.header) && 'glibcVersionRuntime' in report.header;
}

/** Stands in for the loader, which would choose among packages that the bundle does not hold. */
export function loaderSource(architecture: Architecture): string {
  const platform = platformOf(architecture);
  return `
    const here = process.platform + '-' + process.arch;
    if (here !== '${platform}') {
      throw new Error('This bundle holds DuckDB for ${platform}, and runs on ' + here +
        ". Give millrace bundle the function's architecture with --arch.");
    }
    module.exports = require('${bindingName(architecture)}/duckdb.node');`;
}

/** Those under way, by their folder: a stack's functions are bundled side by side. */
const fetches = new Map<string, Promise<void>>();

/** The folder of a binding's package, at the version that the loader in `loaderFolder` pins. */
export async function findBinding(
  name: string,
  loaderFolder: string,
  tell: (message: string) => void,
): Promise<string> {
  const version = await versionIn(loaderFolder);
  const installed = installedFolder(name, loaderFolder);
  if (installed !== undefined && (await versionIn(installed)) === version) return installed;
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  const cached = join(cache, 'millrace', `${basename(name)}-${version}`);
  if (existsSync(cached)) return cached;
  const spec = `${name}@${version}`;
  if (!fetches.has(cached)) {
    tell(`Fetching ${spec} with npm, once.`);
    fetches.set(
      cached,
      fetchPackage(spec, cached).finally(() => fetches.delete(cached)),
    );
  }
  await fetches.get(cached)?.catch((cause: unknown) => {
    // Another build may have been first.
    if (existsSync(cached)) return;
    const wayOut = `Check that npm reaches its registry, or unpack that package in ${cached}.`;
    throw new MillraceError('STORE_FAILED', `Cannot fetch ${spec}. ${wayOut} ${messageOf(cause)}`, { cause });
  });
  return cached;
}

function installedFolder(name: string, from: string): string | undefined {
  try {
    return dirname(createRequire(join(from, 'package.json')).resolve(`${name}/package.json`));
  } catch {
    return undefined;
  }
}

async function versionIn(folder: string): Promise<string> {
  return JSON.parse(await readFile(join(folder, 'package.json'), 'utf8')).version;
}

/** `npm install` refuses a package for another platform, and `npm pack` does not. The folder appears whole or never. */
async function fetchPackage(spec: string, folder: string): Promise<void> {
  await mkdir(dirname(folder), { recursive: true });
  const draft = await mkdtemp(`${folder}-`);
  try {
    await runProgram('tar', ['-xzf', basename(await npmPack(spec, draft, process.cwd()))], draft);
    await rename(join(draft, 'package'), folder);
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
