import { showOptions, showTable } from '../../batch/show.ts';
import { ANY_MODE, defaultNameOption } from '../../contracts/plain-sink.ts';
import type { Sink } from '../../contracts/sink.ts';
import { declareOptions, type OptionsIn } from '../../core/options.ts';
import { writeText } from './output.ts';

const RULE = '-'.repeat(43);

export const consoleOptions = declareOptions('console sink', {
  name: defaultNameOption('console'),
  ...showOptions.shape,
});

export type ConsoleSinkOptions = OptionsIn<typeof consoleOptions>;

/** Makes a sink that prints each batch to standard output as a table, in Spark's layout. A retried batch prints again. */
export function consoleSink(options: ConsoleSinkOptions = {}): Sink {
  const { name, ...show } = consoleOptions.parse(options);
  return {
    name,
    capabilities: ANY_MODE,
    exists: async () => false,
    async addBatch(batchId, batch) {
      const table = await showTable(batch, batch.workspace, show);
      // As in Spark, a blank line follows the table only where no footer does.
      const ending = batch.rowCount > show.numRows ? '' : '\n';
      await writeText(process.stdout, `${RULE}\nBatch: ${batchId}\n${RULE}\n${table}${ending}`);
    },
  };
}
