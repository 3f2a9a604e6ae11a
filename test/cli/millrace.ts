import { spawn } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempFolder } from '../services/index.ts';
import { CACHE, ROOT } from '../services/tools.ts';

export const MAIN = join(ROOT, 'lib/cli/main.ts');
export const FROM_SOURCE = '--conditions=millrace-source';

/** A folder with these files, in which `millrace` can be imported. */
export function project(files = {}) {
  const folder = tempFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/millrace'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Starts Node. `output` grows while it runs, and `ended` gives it with the exit status. */
export function startNode(args, { cwd, env = {} } = {}) {
  // Stripping the same types in every child would take longer than the tests do.
  const cache = { NODE_COMPILE_CACHE: join(CACHE, 'node-compile') };
  const child = spawn(process.execPath, [FROM_SOURCE, ...args], { cwd, env: { ...process.env, ...cache, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = new Promise((resolve) => child.on('close', (status, signal) => resolve({ ...output, status, signal })));
  return { child, output, ended };
}

export const startMillrace = (args, options) => startNode([MAIN, ...args], options);
export const millrace = (args, options) => startMillrace(args, options).ended;

/** The cells of each row in printed tables, headers included. */
export function tableRows(text) {
  const lines = text.split('\n').filter((line) => line.startsWith('|'));
  return lines.map((line) =>
    line
      .slice(1, -1)
      .split('|')
      .map((cell) => cell.trim()),
  );
}

export const SLOWLY = { timeout: 45_000, interval: 100 };
