import * as z from 'zod';
import { declareOptions, durationOption } from '../core/options.ts';
import { querySettings } from '../engine/query-plan.ts';
import type { Trigger } from '../runtime/streaming-query.ts';

export const FILE_VERSION = 1;

/** The keys of a pipeline file that hold connectors or steps. */
export const SECTIONS = {
  source: 'Where rows come from: a `format` and its options.',
  steps: 'What is done to the rows, in order.',
  sinks: 'Where rows go, by name. Each has a `format`, its options, and optional stateless `steps` of its own.',
  deadLetters: 'A sink for the records that cannot be decoded, transformed or written.',
  lateRows: 'A sink for the rows that arrive behind the watermark.',
} as const;

const TRIGGER_FORMS = 'Write once, availableNow, or an interval such as "10 seconds"';

const triggerOption = z
  .union([z.string(), z.strictObject({ processingTime: z.string() })], TRIGGER_FORMS)
  .transform((given): Trigger => {
    if (typeof given !== 'string') return given;
    const word = given.toLowerCase().replace('-', '');
    if (word === 'availablenow') return 'availableNow';
    return word === 'once' ? word : { processingTime: given };
  })
  .refine(
    (given) => typeof given === 'string' || durationOption.safeParse(given.processingTime).success,
    TRIGGER_FORMS,
  );

/** The keys of a pipeline file that hold a value. */
export const fileSettings = declareOptions(
  'pipeline',
  {
    version: z.literal(FILE_VERSION).optional().describe("The version of the file's form."),
    ...querySettings.shape,
    trigger: triggerOption
      .optional()
      .describe(
        'For a local run: `once`, `availableNow`, or an interval such as `10 seconds`. On Lambda, the event is the trigger.',
      ),
  },
  { aliases: { queryName: 'name' }, paths: ['checkpointLocation', 'stateLocation'] },
);
