import * as z from 'zod';
import type { NextBatch, Source } from '../../contracts/source.ts';
import { schema, t } from '../../core/column-type.ts';
import type { Json } from '../../core/json.ts';
import { declareOptions, durationOption, type OptionsIn, type OptionsOut } from '../../core/options.ts';
import type { RowOf } from '../../core/schema.ts';
import { storedFormat } from '../../core/stored.ts';

const RATE_SCHEMA = schema({ timestamp: t.timestamp(), value: t.bigint() });
/** A batch holds at least one second, so this bounds it. */
const MAX_ROWS_PER_SECOND = 10_000_000;

const positive = z.number().int().positive();

export const rateOptions = declareOptions(
  'rate source',
  {
    rowsPerSecond: positive.max(MAX_ROWS_PER_SECOND).default(1).describe('How many rows each second makes.'),
    rampUpTime: z
      .union([z.number(), z.string()])
      // Spark reads a bare number as seconds.
      .transform((time) => (/^\d+$/.test(String(time)) ? `${time} seconds` : String(time)))
      .pipe(durationOption.refine((durationMs) => durationMs % 1000 === 0, 'Give whole seconds'))
      .prefault('0 seconds')
      .describe('How long the rate takes to rise to `rowsPerSecond`, in whole seconds.'),
    numPartitions: positive
      .max(2 ** 31 - 1)
      .default(1)
      .describe("How many partitions a batch's rows are dealt to."),
    maxRowsPerTrigger: positive
      .default(1_000_000)
      .describe('The most rows in one batch, except that a batch holds at least one whole second.'),
  },
  { refused: { schema: 'Its columns are always timestamp and value.' } },
);

export type RateSourceOptions = OptionsIn<typeof rateOptions>;
export type RateRow = RowOf<typeof RATE_SCHEMA>;
type Settings = OptionsOut<typeof rateOptions>;

/** It holds the next value, so that the values stay unbroken when a redeploy changes the rate. */
const offsetShape = z.object({ startMs: z.number(), seconds: z.number(), value: z.number(), begun: z.boolean() });
const offsetFormat = storedFormat('rate source offset', 1, offsetShape);
const readOffset = (offset: Json): z.output<typeof offsetShape> =>
  offsetFormat.read(offset, "The rate source's offset");

/**
 * Makes Spark's rate source: `value` counts from 0, and `timestamp` from when the checkpoint was created. The rows are
 * computed from the offsets, so a replay gives the same ones.
 */
export function rateSource(options: RateSourceOptions = {}): Source<RateRow> {
  const settings = rateOptions.parse(options);
  return {
    format: 'rate',
    schema: () => RATE_SCHEMA,
    initialOffset: ({ clock }) => offsetFormat.write({ startMs: clock.nowMs(), seconds: 0, value: 0, begun: false }),
    availableNow: async ({ clock }) => clock.nowMs(),
    latestOffset: (start, { clock, until }) => plan(start, typeof until === 'number' ? until : clock.nowMs(), settings),
    async read(range, into) {
      const [from, to] = [readOffset(range.start), readOffset(range.end)];
      const count = to.value - from.value;
      if (count === 0) return;
      const msPerRow = ((to.seconds - from.seconds) * 1000) / count;
      const atMs = `${Math.floor(from.startMs) + from.seconds * 1000} + floor(n * '${msPerRow}'::DOUBLE + 0.5)::BIGINT`;
      await into.addSql(
        `SELECT make_timestamptz((${atMs}) * 1000) AS "timestamp", ${from.value} + n AS value, ` +
          `(n % ${Number(range.detail)})::INTEGER AS _mr_partition, 'rate value' AS _mr_place, ` +
          `${from.value} + n AS _mr_position FROM range(${count}) AS rows(n)`,
      );
    },
  };
}

function plan(start: Json, nowMs: number, settings: Settings): NextBatch | undefined {
  const from = readOffset(start);
  const latest = Math.max(from.seconds, Math.floor((nowMs - from.startMs) / 1000));
  // As in Spark, the first batch runs at once, though it is empty.
  if (latest === from.seconds && from.begun) return undefined;
  const rowsUntil = (seconds: number): number => valueAt(seconds, settings) - valueAt(from.seconds, settings);
  const fits = (seconds: number): boolean => rowsUntil(seconds) <= settings.maxRowsPerTrigger;
  const seconds = lastThatFits(Math.min(latest, from.seconds + 1), latest, fits);
  return {
    end: offsetFormat.write({ startMs: from.startMs, seconds, value: from.value + rowsUntil(seconds), begun: true }),
    detail: settings.numPartitions,
    more: seconds < latest,
    lag: rowsUntil(latest) - rowsUntil(seconds),
  };
}

/** How many rows the first `seconds` make, by Spark's formula. */
function valueAt(seconds: number, { rowsPerSecond, rampUpTime }: Settings): number {
  const rampSeconds = rampUpTime / 1000;
  const ramping = Math.min(seconds, rampSeconds);
  const step = Math.floor(rowsPerSecond / (rampSeconds + 1));
  return (step * ramping * (ramping + 1)) / 2 + (seconds - ramping) * rowsPerSecond;
}

/** The largest of `least` to `most` that fits, or `least` when none does. */
function lastThatFits(least: number, most: number, fits: (candidate: number) => boolean): number {
  let [low, high] = [least, most];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (fits(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}
