import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { declareOptions, type OptionsOut, parsedBy, schemaOption } from '../../../core/options.ts';
import { registryAliases, registryOptions } from '../../../formats/avro/options.ts';
import { valueOptions } from '../../../formats/read/json.ts';
import { EARLIEST, LATEST } from '../client/read-requests.ts';
import { partitionKey } from '../client/request.ts';
import { CONNECTION_ALIASES, CONNECTION_REFUSALS, connectionOptions, topicOption } from '../connection-options.ts';

export const METADATA_NAMES = ['key', 'topic', 'partition', 'offset', 'timestamp', 'timestampType', 'headers'] as const;
export type MetadataName = (typeof METADATA_NAMES)[number];

const SIZE_UNITS = ['', 'k', 'm', 'g'];

/** Spark takes these options as JSON text. The same structure may be given as it is. */
function jsonOrValue<Out, In>(shape: z.ZodType<Out, In>, example: string): z.ZodType<Out, In | string> {
  return z.custom<In | string>().transform(
    parsedBy((given) => {
      const result = shape.safeParse(typeof given === 'string' ? parseOrKeep(given) : given);
      if (!result.success) throw new Error(`Write it as ${example}`);
      return result.data;
    }),
  );
}

function parseOrKeep(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim().toLowerCase();
  }
}

/** Spark's `{"topic": {"0": 23}}`, as a number for each `partitionKey`. */
export const perPartition = z
  .record(topicOption, z.record(z.string().regex(/^\d+$/), z.int().min(EARLIEST)))
  .transform(
    (topics) =>
      new Map(
        Object.entries(topics).flatMap(([topic, values]) =>
          Object.entries(values).map(([at, value]) => [partitionKey({ topic, partition: Number(at) }), value] as const),
        ),
      ),
  );

const assignment = z
  .record(topicOption, z.array(z.int().nonnegative()).min(1).readonly())
  .transform((topics) =>
    Object.entries(topics).flatMap(([topic, all]) => all.map((partition) => ({ topic, partition }))),
  )
  .refine((partitions) => partitions.length > 0);

const eitherEnd = z.enum(['earliest', 'latest']).transform((end) => (end === 'earliest' ? EARLIEST : LATEST));
const metadataName = z.enum(METADATA_NAMES);
const payloadFormat = z.enum(['json', 'avro', 'text']);
const commaList = z
  .union([z.string(), z.array(z.string()).readonly()])
  .transform((given) => [...new Set([given].flat().flatMap((text) => text.split(',').map((item) => item.trim())))]);

const NO_GROUP = 'The source joins no consumer group: its offsets are in the checkpoint.';
const NO_TASKS = 'Use shards to read in parallel, and maxOffsetsPerTrigger to bound a batch.';
const NO_WAITING = 'Each trigger reads what is there. For larger batches, trigger less often.';
const NO_END = 'A stream has no end. To stop at the offsets of now, use the available-now trigger.';

export const sourceOptions = declareOptions(
  'kafka source',
  {
    subscribe: commaList.pipe(z.array(topicOption).min(1)).optional().describe('The topics to read.'),
    subscribePattern: z
      .string()
      .transform(parsedBy((pattern: string) => new RegExp(`^(?:${new RegExp(pattern).source})$`)))
      .optional()
      .describe("Reads every topic whose whole name matches this regular expression, in JavaScript's syntax."),
    assign: jsonOrValue(assignment, '{"orders": [0, 1]}')
      .optional()
      .describe('Reads these partitions only: `{"orders": [0, 1]}`.'),
    delivery: z
      .enum(['pull', 'push'])
      .default('pull')
      .describe("`pull` reads from the brokers. `push` takes the records from a Kafka trigger's event."),
    readCommitted: z
      .boolean()
      .optional()
      .describe('For `push`: reads the range from the brokers, to leave out aborted records. `pull` always does.'),
    shards: z
      .int()
      .min(1)
      .max(1000)
      .optional()
      .describe('For `pull`: how many lanes share the partitions. Default: 1.'),
    startingOffsets: jsonOrValue(z.union([eitherEnd, perPartition]), 'earliest, latest or {"orders": {"0": 23}}')
      .optional()
      .describe(
        'Where a new checkpoint starts: `earliest`, `latest` (the default), or `{"orders": {"0": 23, "1": -2}}` with ' +
          'every partition, where -2 is earliest and -1 latest.',
      ),
    startingTimestamp: z
      .int()
      .nonnegative()
      .optional()
      .describe('Starts a new checkpoint at the first records from this time, in milliseconds since 1970.'),
    startingOffsetsByTimestamp: jsonOrValue(perPartition, '{"orders": {"0": 1700000000000}}')
      .optional()
      .describe('The same with a time for every partition: `{"orders": {"0": 1700000000000}}`.'),
    startingOffsetsByTimestampStrategy: z
      .enum(['error', 'latest'])
      .optional()
      .describe('What to do for a partition that has no record from that time. Default: `error`.'),
    maxOffsetsPerTrigger: z
      .int()
      .positive()
      .optional()
      .describe("The most offsets in a batch, shared out by each partition's backlog. Default: 250,000."),
    maxBytesPerTrigger: z
      .union([z.int().positive(), z.string().transform(parsedBy(parseSize))])
      .optional()
      .describe('The most bytes of decompressed records in a batch, as a number or such as `256m`. Default: `64m`.'),
    failOnDataLoss: z
      .boolean()
      .optional()
      .describe('Whether to stop when unread records are gone. `false` warns and goes on. Default: `true`.'),
    schema: schemaOption.optional().describe("The value's columns. Without it, rows have Spark's raw columns."),
    valueFormat: payloadFormat
      .optional()
      .describe('How values are encoded. `text` fills a schema of one column. Default with a schema: `json`.'),
    keySchema: schemaOption
      .optional()
      .describe("The key's columns. Those that `schema` lacks are added to each row; the others fill tombstones."),
    keyFormat: payloadFormat.optional().describe('How keys are encoded. Required with `keySchema`.'),
    metadataColumns: z
      .union(
        [
          z.record(z.string(), metadataName).transform((columns) => Object.entries(columns)),
          commaList.pipe(z.array(metadataName)).transform((names) => names.map((name) => [name, name] as const)),
        ],
        `Give a list of, or column names for, any of: ${METADATA_NAMES.join(', ')}`,
      )
      .optional()
      .describe(
        `Adds columns beside the decoded value: a list of ${METADATA_NAMES.map((name) => `\`${name}\``).join(', ')}, ` +
          'or names for them, as `{ sentAt: "timestamp" }`.',
      ),
    includeHeaders: z.boolean().optional().describe('Adds `headers` to the raw columns.'),
    skipTombstones: z.boolean().optional().describe('Leaves out records whose value is null.'),
    deleteColumn: z
      .string()
      .optional()
      .describe("Adds a BOOLEAN column of this name, true for a tombstone, whose row has only the key's columns."),
    avroSchema: z
      .string()
      .optional()
      .describe('For values that are bare Avro, with no registry: the schema that they were written with, as JSON.'),
    ...registryOptions,
    ...valueOptions,
    ...connectionOptions,
  },
  {
    aliases: { ...CONNECTION_ALIASES, ...registryAliases },
    refused: {
      ...CONNECTION_REFUSALS,
      'kafka.group.id': NO_GROUP,
      groupIdPrefix: NO_GROUP,
      'kafka.enable.auto.commit': NO_GROUP,
      'kafka.auto.offset.reset': 'Use startingOffsets, and failOnDataLoss for offsets that are gone.',
      'kafka.isolation.level': 'A pulled source is always read_committed. For a pushed one, set readCommitted.',
      'kafka.key.deserializer': 'Use keyFormat and keySchema.',
      'kafka.value.deserializer': 'Use valueFormat and schema.',
      'kafkaConsumer.pollTimeoutMs': 'Use requestTimeout.',
      minPartitions: NO_TASKS,
      maxRecordsPerPartition: NO_TASKS,
      minOffsetsPerTrigger: NO_WAITING,
      maxTriggerDelay: NO_WAITING,
      endingOffsets: NO_END,
      endingTimestamp: NO_END,
      endingOffsetsByTimestamp: NO_END,
    },
  },
);

export type SourceOptions = OptionsOut<typeof sourceOptions>;
type Name = keyof SourceOptions;

const STARTS: readonly Name[] = ['startingOffsets', 'startingTimestamp', 'startingOffsetsByTimestamp'];
const FETCHING: readonly Name[] = ['maxOffsetsPerTrigger', 'maxBytesPerTrigger', 'failOnDataLoss'];
const DECODING: readonly Name[] = [
  ...(['valueFormat', 'keySchema', 'keyFormat', 'metadataColumns', 'deleteColumn', 'avroSchema'] as const),
  ...(['timestampFormat', 'dateFormat', 'timeZone', 'truncateNanos'] as const),
];

/** Parses the options, and refuses those that would have no effect beside the others. */
export function parseSourceOptions(given: unknown): SourceOptions {
  const options = sourceOptions.parse(given);
  const problem = readingProblem(options) ?? decodingProblem(options);
  if (problem) throw new MillraceError('INVALID_OPTION', `kafka source: ${problem}`);
  return options;
}

function readingProblem(options: SourceOptions): string | undefined {
  const given = (names: readonly Name[]): Name[] => names.filter((name) => options[name] !== undefined);
  const isPush = options.delivery === 'push';
  if (given(['subscribe', 'subscribePattern', 'assign']).length !== 1) {
    return 'give exactly one of subscribe, subscribePattern and assign.';
  }
  if (!options.brokers && (!isPush || options.readCommitted)) {
    return `the option "brokers" is required ${isPush ? 'with readCommitted' : 'unless delivery is push'}.`;
  }
  if (given(STARTS).length > 1) return `${given(STARTS).join(' and ')} each say where to start. Keep one.`;
  if (options.startingOffsetsByTimestampStrategy && given(STARTS.slice(1)).length === 0) {
    return 'startingOffsetsByTimestampStrategy needs startingTimestamp or startingOffsetsByTimestamp.';
  }
  if (!isPush) return options.readCommitted === false ? 'a pulled source reads only committed records.' : undefined;
  const [unused] = given([...STARTS, 'shards', ...(options.readCommitted ? [] : FETCHING)]);
  return unused && `${unused} has no effect when delivery is push: the trigger's own settings decide that.`;
}

function decodingProblem(options: SourceOptions): string | undefined {
  const { schema, keySchema, keyFormat, valueFormat, deleteColumn, avroSchema, schemaRegistryUrl } = options;
  const needsSchema = DECODING.find((name) => options[name] !== undefined);
  if (!schema && needsSchema) return `${needsSchema} needs a schema.`;
  if (schema && options.includeHeaders) return 'with a schema, add headers by metadataColumns, not includeHeaders.';
  if (!keySchema !== !keyFormat) return 'give keySchema and keyFormat together.';
  if (deleteColumn !== undefined && !keySchema) return 'deleteColumn needs keySchema, to say which row is deleted.';
  if (deleteColumn !== undefined && options.skipTombstones) return 'choose one of deleteColumn and skipTombstones.';
  if (deleteColumn === undefined && keySchema?.names.every((name) => schema?.find(name))) {
    return 'schema has all the columns of keySchema, so keys would only be read for tombstones. Add deleteColumn.';
  }
  if (avroSchema !== undefined && valueFormat !== 'avro') return 'avroSchema needs the valueFormat avro.';
  const needsRegistry = keyFormat === 'avro' || (valueFormat === 'avro' && avroSchema === undefined);
  if (needsRegistry && !schemaRegistryUrl) return 'Avro needs schemaRegistryUrl, or avroSchema for bare values.';
  return !needsRegistry && schemaRegistryUrl ? 'schemaRegistryUrl is only for Avro that has no avroSchema.' : undefined;
}

function parseSize(text: string): number {
  const [, amount, unit = ''] = /^\s*([1-9]\d*)\s*([kmg]?)i?b?\s*$/i.exec(text) ?? [];
  if (amount === undefined) throw new Error('Write a number of bytes, or a size such as "256m"');
  return Number(amount) * 1024 ** SIZE_UNITS.indexOf(unit.toLowerCase());
}
