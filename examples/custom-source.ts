import { type RowOf, readStream, schema, t } from 'millrace';
import type { Source } from 'millrace/connector';
import { consoleSink } from 'millrace/console';

const Square = schema({ n: t.int(), square: t.bigint() });
const ROWS_PER_BATCH = 4;

/** The squares of the numbers below `limit`. Its offset is the next number. */
export function squares(limit: number): Source<RowOf<typeof Square>> {
  return {
    format: 'squares',
    schema: () => Square,
    initialOffset: () => 0,

    // Chooses the next batch. The engine stores the choice before it calls read.
    latestOffset(start) {
      const end = Math.min(limit, Number(start) + ROWS_PER_BATCH);
      return end > Number(start) ? { end, more: end < limit, lag: limit - end } : undefined;
    },

    // After a failure this is called again with the same range, and must add the same rows.
    async read(range, into) {
      const [start, end] = [Number(range.start), Number(range.end)];
      const numbers = Array.from({ length: end - start }, (_, index) => start + index);
      const rows = numbers.map((n) => ({ n, square: BigInt(n) ** 2n }));
      await into.addRows(rows, { place: 'number', position: start });
    },
  };
}

export default readStream(squares(10))
  .writeStream({ name: 'squares', checkpointLocation: './checkpoint' })
  .to(consoleSink());
