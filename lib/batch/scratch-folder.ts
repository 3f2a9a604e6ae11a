import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Makes this process's folder in `parent`. A Lambda that times out is killed with its temp folder left as it was, and
 * its sandbox holds one runtime at a time, so there the folders of dead processes are removed first.
 */
export function createScratchFolder(parent: string): string {
  if (process.env.LAMBDA_TASK_ROOT) {
    for (const name of readdirSync(parent)) {
      const owner = /^millrace-scratch-(\d+)-/.exec(name)?.[1];
      if (owner && !isRunning(Number(owner))) rmSync(join(parent, name), { recursive: true, force: true });
    }
  }
  return mkdtempSync(join(parent, `millrace-scratch-${process.pid}-`));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return error instanceof Error && 'code' in error && error.code === 'EPERM';
  }
}
