import { createInterface } from 'node:readline';
import { Option } from 'commander';
import { MillraceError } from '../../core/errors.ts';
import type { Operation } from '../../operations/operation.ts';
import { printLines } from '../process.ts';

export interface ConfirmFlags {
  readonly yes?: boolean;
}

export function yesOption(): Option {
  return new Option('-y, --yes', 'go ahead without asking');
}

/** Shows an operation, and applies it once the user has agreed. */
export async function confirmAndApply({ lines, apply }: Operation, { yes }: ConfirmFlags): Promise<void> {
  printLines(lines);
  if (!apply) return;
  if (!yes && !process.stdin.isTTY) {
    throw new MillraceError(
      'INVALID_OPTION',
      'Nothing was changed: there is no terminal to ask. Add --yes to go ahead.',
    );
  }
  if (yes || (await agrees())) return printLines([await apply()]);
  printLines(['Nothing was changed.']);
  process.exitCode = 1;
}

/** Ctrl-C and Ctrl-D close the prompt, which is a no. */
async function agrees(): Promise<boolean> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr, prompt: 'Go ahead? [y/N] ' });
  try {
    prompt.prompt();
    for await (const answer of prompt) return /^y(es)?$/i.test(answer.trim());
    return false;
  } finally {
    prompt.close();
  }
}
