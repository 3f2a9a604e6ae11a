import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { located } from '../../core/errors.ts';
import { reportPage } from '../../operations/report/page.ts';
import { countArgument } from '../arguments.ts';
import { inspect } from '../operate/inspect.ts';
import { type AddressFlags, addressed } from '../operate/open-checkpoint.ts';
import { printLines } from '../process.ts';

interface ReportFlags extends AddressFlags {
  readonly output?: string;
  readonly limit: number;
}

export function define(command: Command): void {
  addressed(command)
    .option('-o, --output <file>', 'where to write the page (default: NAME-report.html)')
    .option('-n, --limit <count>', 'how many batches of each lane to chart', countArgument, 500)
    .action(async (file: string | undefined, flags: ReportFlags) => {
      const status = await inspect(file, flags, flags.limit);
      const path = flags.output ?? `${status.query}-report.html`;
      await writeFile(path, reportPage(status)).catch((error: unknown) => {
        throw located('--output', error, 'INVALID_OPTION');
      });
      printLines([path]);
    });
}
