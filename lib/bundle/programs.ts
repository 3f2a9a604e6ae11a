import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';

/** Runs a program to its end. A failure's message holds what it printed. */
export function runProgram(command: string, args: readonly string[], cwd: string): Promise<void> {
  // On Windows npm is a batch file, which only a shell can start.
  const shell = process.platform === 'win32';
  return new Promise((resolve, reject) => {
    execFile(command, shell ? args.map((arg) => `"${arg}"`) : args, { cwd, shell }, (error, stdout, stderr) => {
      if (error === null) resolve();
      else reject(new Error(`${command} failed: ${`${stdout}${stderr}`.trim() || error.message}`));
    });
  });
}

/** Has npm put a package's tarball in a folder that holds none, and returns its path. The .npmrc of `cwd` applies. */
export async function npmPack(spec: string, folder: string, cwd: string): Promise<string> {
  await runProgram('npm', ['pack', spec, '--pack-destination', folder, '--prefer-offline', '--loglevel=error'], cwd);
  const name = (await readdir(folder)).find((file) => file.endsWith('.tgz'));
  if (name === undefined) throw new Error('npm pack wrote no file. Is npm set to a dry run?');
  return join(folder, name);
}
