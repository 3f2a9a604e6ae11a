import { execFile } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CACHE = join(ROOT, '.cache');

/** A program that this machine lacks, as opposed to one that is there and fails. */
export class MissingTool extends Error {}

export function findTool(name: string): string | undefined {
  // Debian keeps servers in sbin, which is not on an ordinary user's PATH.
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

export function requireTool(name: string, debianPackage: string): string {
  const path = findTool(name);
  if (path === undefined) throw new MissingTool(`${name} is not installed (Debian package: ${debianPackage})`);
  return path;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

export interface RunOptions {
  readonly input?: string | Uint8Array;
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly timeoutMs?: number;
}

/** Runs a program to its end and returns its standard output. A failure's message holds what it printed. */
export function run(command: string, args: readonly string[], options: RunOptions = {}): Promise<string> {
  const { input, cwd, env, timeoutMs = 600_000 } = options;
  return new Promise((resolve, reject) => {
    const settings = { cwd, env, timeout: timeoutMs, killSignal: 'SIGKILL', maxBuffer: 2 ** 29 - 24 } as const;
    const child = execFile(command, args, settings, (error, stdout, stderr) => {
      if (error === null) resolve(stdout);
      else reject(new Error(`${command} ended with ${error.code ?? error.signal}: ${(stderr || stdout).slice(-4000)}`));
    });
    // A program that exits without reading its input is judged by its exit code.
    child.stdin?.on('error', () => undefined).end(input);
  });
}
