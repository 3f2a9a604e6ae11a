import type { Command } from 'commander';
import { allBatches, batchesTable, repairNotes } from '../../operations/status-text.ts';
import { countArgument } from '../arguments.ts';
import { inspect, printJson, tableLines } from '../operate/inspect.ts';
import { type AddressFlags, addressed } from '../operate/open-checkpoint.ts';
import { printLines } from '../process.ts';

interface HistoryFlags extends AddressFlags {
  readonly limit: number;
  readonly json?: boolean;
}

export function define(command: Command): void {
  addressed(command)
    .option('-n, --limit <count>', 'how many batches to list', countArgument, 20)
    .option('--json', 'print JSON')
    .action(async (file: string | undefined, flags: HistoryFlags) => {
      const status = await inspect(file, flags, flags.limit);
      const batches = allBatches(status).slice(-flags.limit);
      if (flags.json) {
        const repairs = status.lanes.flatMap(({ lane, repairs }) => repairs.map((repair) => ({ lane, ...repair })));
        return printJson({ query: status.query, queryId: status.queryId, batches, repairs });
      }
      const table = batches.length > 0 ? tableLines(batchesTable(batches)) : ['No batch is committed yet.'];
      printLines([...table, ...repairNotes(status).flatMap((note) => ['', note])]);
    });
}
