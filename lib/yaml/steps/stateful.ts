import * as z from 'zod';
import { parseTypeDdl } from '../../core/ddl.ts';
import { MillraceError } from '../../core/errors.ts';
import { declareOptions, parsedBy } from '../../core/options.ts';
import * as steps from '../../operators/stateful/steps.ts';
import { watermarkOptions } from '../../operators/stateful/watermark.ts';
import * as windows from '../../operators/stateful/windows.ts';
import type { PlanStep } from '../../operators/transform.ts';
import { declareStep, optionsOf, type StepKind } from './step-kind.ts';

const text = z.string().min(1);

const windowOptions = declareOptions(
  'window',
  {
    column: text.optional().describe('The event time, for `duration` or `gap`.'),
    duration: text.optional().describe('The length of a tumbling or sliding window, such as `1 hour`.'),
    slide: text.optional().describe('How far apart windows start. Default: `duration`.'),
    startTime: text.optional().describe('Shifts the windows from their start at 1970-01-01 UTC.'),
    gap: text.optional().describe("Makes sessions, which end this long after a key's last row."),
    processingTime: text.optional().describe('Makes tumbling windows of this length, on the time of the batch.'),
    count: z.int().positive().optional().describe('Makes windows of this many rows of a key.'),
  },
  { aliases: { windowDuration: 'duration', slideDuration: 'slide', gapDuration: 'gap', timeColumn: 'column' } },
);

function parseWindow(given: unknown): windows.WindowSpec {
  const options = windowOptions.parse(given);
  const { column, duration, slide, startTime, gap, processingTime, count } = options;
  const hasOnly = (...names: readonly string[]): boolean => Object.keys(options).every((key) => names.includes(key));
  if (column && duration && hasOnly('column', 'duration', 'slide', 'startTime')) {
    return windows.window(column, duration, slide, startTime);
  }
  if (column && gap && hasOnly('column', 'gap')) return windows.sessionWindow(column, gap);
  if (processingTime && hasOnly('processingTime')) return windows.processingTimeWindow(processingTime);
  if (count && hasOnly('count')) return windows.countWindow(count);
  throw new MillraceError(
    'INVALID_OPTION',
    'Give one of { column, duration }, { column, gap }, { processingTime } and { count }.',
  );
}

const aggregateOption = z.union(
  [text, z.strictObject({ sql: text, type: text.transform(parsedBy(parseTypeDdl)).optional() })],
  'Give SQL such as "sum(amount)", or { sql, type }',
);

const deduplicating = (
  name: string,
  build: (columns: readonly string[]) => PlanStep,
  description: string,
): StepKind<PlanStep> =>
  declareStep(
    declareOptions(name, { columns: z.array(text).default([]).describe('The columns to compare. None means all.') }),
    { description, shorthand: 'columns' },
    ({ columns }) => build(columns),
  );

export const STATEFUL_STEPS: Readonly<Record<string, StepKind<PlanStep>>> = {
  withWatermark: declareStep(
    declareOptions(
      'withWatermark',
      {
        column: text.describe('The TIMESTAMP column that holds the event time.'),
        delay: text.describe('How late a row may be, such as `10 minutes`.'),
        ...watermarkOptions.shape,
      },
      { aliases: { eventTime: 'column', delayThreshold: 'delay' } },
    ),
    { description: 'Tracks event time, so that windows close and old state is dropped.' },
    ({ column, delay }, given) => steps.withWatermark(column, delay, optionsOf(watermarkOptions, given)),
  ),
  aggregate: declareStep(
    declareOptions('aggregate', {
      groupBy: z.array(text).default([]).describe('The key columns. None makes the whole stream one group.'),
      window: z
        .record(z.string(), z.unknown(), 'Give a mapping, such as { column: departed, duration: 1 hour }')
        .transform(parsedBy(parseWindow))
        .optional()
        .describe('Groups by a window too.'),
      agg: z
        .record(text, aggregateOption)
        .describe('Each output column with its aggregate, as `total: sum(amount)` or `total: { sql, type }`.'),
    }),
    { description: 'Groups rows across batches, and aggregates each group.', nested: { window: windowOptions } },
    (spec) => steps.aggregate(spec),
  ),
  dropDuplicates: deduplicating('dropDuplicates', steps.dropDuplicates, 'Keeps the first row of each key.'),
  dropDuplicatesWithinWatermark: deduplicating(
    'dropDuplicatesWithinWatermark',
    steps.dropDuplicatesWithinWatermark,
    "Keeps the first row of each key, and forgets the key after the watermark's delay.",
  ),
};
