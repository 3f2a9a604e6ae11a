import type { Command } from 'commander';
import { headline, lanesTable, problems, repairNotes } from '../../operations/status-text.ts';
import { inspect, printJson, tableLines } from '../operate/inspect.ts';
import { type AddressFlags, addressed } from '../operate/open-checkpoint.ts';
import { printLines } from '../process.ts';

/** Status 1 says that the command itself failed. */
const STUCK_EXIT_STATUS = 2;

export function define(command: Command): void {
  addressed(command)
    .option('--json', 'print JSON')
    .addHelpText('after', `\nIt exits with status ${STUCK_EXIT_STATUS} when a lane is stuck.`)
    .action(async (file: string | undefined, flags: AddressFlags & { readonly json?: boolean }) => {
      const status = await inspect(file, flags);
      if (status.stuck) process.exitCode = STUCK_EXIT_STATUS;
      if (flags.json) return printJson(status);
      const table = status.lanes.length > 0 ? tableLines(lanesTable(status)) : ['No lane has started yet.'];
      const notes = [...problems(status), ...repairNotes(status, 1)];
      printLines([headline(status), '', ...table, ...notes.flatMap((note) => ['', note])]);
    });
}
