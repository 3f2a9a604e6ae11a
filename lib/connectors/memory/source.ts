import * as z from 'zod';
import type {
  BatchBuilder,
  NextBatch,
  OffsetRange,
  PlanContext,
  Source,
  SourceRecord,
} from '../../contracts/source.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Json } from '../../core/json.ts';
import { declareOptions, type OptionsIn, schemaOption } from '../../core/options.ts';
import type { Schema } from '../../core/schema.ts';
import { storedFormat } from '../../core/stored.ts';

const shape = {
  maxRowsPerTrigger: z.number().int().positive().default(1_000_000).describe('The most rows in one batch.'),
};
const options = declareOptions('memory source', shape);

export const providedSourceOptions = declareOptions('memory source', {
  schema: schemaOption.describe('The columns. `memorySource` takes them as its first argument.'),
  ...shape,
});

export type MemorySourceOptions = OptionsIn<typeof options>;

/** A source that a test feeds by hand. */
export interface MemorySource<Row> extends Source<Row> {
  /**
   * Adds rows to the end of the stream, as if read from `partition` (default: 0). A row that does not fit the schema
   * becomes a bad record when it is read. Do not change the rows afterwards: they are not copied.
   */
  addData(rows: Iterable<Row>, partition?: number): void;
}

const offsetFormat = storedFormat('memory source offset', 1, z.object({ rows: z.number().int().nonnegative() }));

/**
 * Makes a source for tests, like Spark's `MemoryStream`. It keeps every row, so a restarted query resumes where it
 * stopped, and several queries can read it.
 */
export function memorySource<Row>(schema: Schema<Row>, given: MemorySourceOptions = {}): MemorySource<Row> {
  const { maxRowsPerTrigger } = options.parse(given);
  const records: SourceRecord[] = [];
  const nextPositions = new Map<number, number>();

  function position(offset: Json): number {
    const rows = offset === null ? 0 : offsetFormat.read(offset, "The memory source's offset").rows;
    if (rows <= records.length) return rows;
    throw new MillraceError(
      'SOURCE_CHANGED',
      `The checkpoint has reached row ${rows}, and this memory source holds ${records.length}. ` +
        'Its rows end with its process: use a new checkpoint with a new source.',
    );
  }

  return {
    format: 'memory',
    schema: () => schema,
    addData(rows: Iterable<Row>, partition = 0): void {
      if (!Number.isInteger(partition) || partition < 0 || partition >= 2 ** 31) {
        throw new MillraceError('INVALID_OPTION', `memory source: a partition is an INT from 0, not ${partition}.`);
      }
      const place = `memory partition ${partition}, row`;
      for (const row of rows) {
        const at = nextPositions.get(partition) ?? 0;
        nextPositions.set(partition, at + 1);
        records.push({ row, origin: { partition, place, position: at } });
      }
    },
    availableNow: async () => offsetFormat.write({ rows: records.length }),
    latestOffset(start: Json, { until }: PlanContext): NextBatch | undefined {
      const [from, available] = [position(start), until === undefined ? records.length : position(until)];
      if (available <= from) return undefined;
      const rows = Math.min(available, from + maxRowsPerTrigger);
      return { end: offsetFormat.write({ rows }), more: rows < available, lag: records.length - rows };
    },
    read: ({ start, end }: OffsetRange, into: BatchBuilder) =>
      into.addRecords(records.slice(position(start), position(end))),
  };
}
