import * as z from 'zod';
import { displayText } from '../../batch/display.ts';
import { columnList } from '../../batch/sql.ts';
import { ANY_MODE, defaultNameOption } from '../../contracts/plain-sink.ts';
import type { Sink } from '../../contracts/sink.ts';
import { declareOptions, type OptionsIn } from '../../core/options.ts';
import { printable } from '../../core/value-text.ts';
import { writeText } from './output.ts';

export const printOptions = declareOptions(
  'print sink',
  {
    name: defaultNameOption('print'),
    printIdentifier: z.string().optional().describe('Starts each line, to tell this sink from another.'),
    standardError: z.boolean().default(false).describe('Prints to standard error, not standard output.'),
  },
  { aliases: { 'print-identifier': 'printIdentifier', 'standard-error': 'standardError' } },
);

export type PrintSinkOptions = OptionsIn<typeof printOptions>;

/** Makes Flink's print sink: a line for each row, after its source partition, such as `2> +I[1, Ada]`. */
export function printSink(options: PrintSinkOptions = {}): Sink {
  const { name, printIdentifier, standardError } = printOptions.parse(options);
  const label = printIdentifier ? `${printable(printIdentifier)}:` : '';
  return {
    name,
    capabilities: ANY_MODE,
    exists: async () => false,
    async addBatch(_batchId, { schema, relation, workspace }, { outputMode }) {
      const kind = outputMode === 'append' ? '+I' : '+U';
      const select = `SELECT coalesce(_mr_partition, 0), ${columnList(schema)} FROM ${relation}`;
      for await (const [partitions = [], ...columns] of workspace.scan(select)) {
        const lines = partitions.map((partition, row) => {
          const cells = schema.fields.map(({ type }, at) => displayText(type, columns[at]?.[row], 'null'));
          return `${label}${partition}> ${kind}[${cells.join(', ')}]\n`;
        });
        await writeText(standardError ? process.stderr : process.stdout, lines.join(''));
      }
    },
  };
}
