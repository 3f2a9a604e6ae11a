import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { declareOptions, durationOption, nameOption, type OptionsOut } from '../../../core/options.ts';
import { registryAliases, registryOptions } from '../../../formats/avro/options.ts';
import { COMPRESSIONS } from '../client/codecs.ts';
import {
  CONNECTION_ALIASES,
  CONNECTION_REFUSALS,
  connectionOptions,
  timeoutOption,
  topicOption,
} from '../connection-options.ts';

const column = z.string().min(1).optional();
const format = z.enum(['json', 'avro']).optional();

const ALWAYS_SAFE = 'The sink always writes idempotently, in a transaction, and waits for all replicas.';
const OWN_BATCHES = "The sink sizes its requests itself, within the topic's max.message.bytes.";

export const sinkOptions = declareOptions(
  'kafka sink',
  {
    name: nameOption.describe('A durable identity: under a new name, the sink does not know what it has written.'),
    topic: topicOption.optional().describe('The topic to write to.'),
    topicColumn: column.describe("In place of `topic`: the column that names each row's topic."),
    key: column.describe("The column for the message's key. Default: no key."),
    value: column.describe("The column for the message's value, where null makes a tombstone. Default: the whole row."),
    headers: column.describe('The column for the headers: a MAP, or an ARRAY of STRUCTs with `key` and `value`.'),
    partition: column.describe("The column for the partition. Where it is null, the key decides, as in Java's client."),
    keyFormat: format.describe('Default: STRING and BINARY as they are, nested types as JSON, and others as text.'),
    valueFormat: format.describe('Default: `json` for a whole row, and as `keyFormat` for a column.'),
    compression: z.enum(COMPRESSIONS).default('none').describe('How record batches are compressed.'),
    markerTopic: topicOption
      .optional()
      .describe("An existing topic for the marker's offset to name. Required without `topic`, which is its default."),
    markerRetention: durationOption
      .prefault('7 days')
      .describe("The brokers' `offsets.retention.minutes`. Set it if theirs is shorter."),
    transactionalIdPrefix: nameOption
      .default('millrace')
      .describe("Starts the transactional id and the marker's group. As durable as `name`."),
    transactionTimeout: timeoutOption
      .optional()
      .describe("When the brokers abort a dead writer's transaction. Default: the lease, rounded up to a minute."),
    ...registryOptions,
    autoRegisterSchemas: z
      .boolean()
      .optional()
      .describe("Whether to register the rows' Avro schema. With `false` it must be there already. Default: `true`."),
    avroRecordName: z
      .string()
      .regex(/^[a-z_]\w*(\.[a-z_]\w*)*$/i, 'Write a name such as com.shop.Order')
      .optional()
      .describe("The full name of the value's Avro record. Default: `Value`."),
    ...connectionOptions,
  },
  {
    aliases: {
      ...CONNECTION_ALIASES,
      ...registryAliases,
      'auto.register.schemas': 'autoRegisterSchemas',
      'kafka.compression.type': 'compression',
      'kafka.transaction.timeout.ms': 'transactionTimeout',
    },
    refused: {
      ...CONNECTION_REFUSALS,
      'kafka.acks': ALWAYS_SAFE,
      'kafka.enable.idempotence': ALWAYS_SAFE,
      'kafka.transactional.id': 'Each lane needs its own. Set transactionalIdPrefix.',
      'kafka.batch.size': OWN_BATCHES,
      'kafka.linger.ms': OWN_BATCHES,
      'kafka.max.request.size': OWN_BATCHES,
      'kafka.partitioner.class': 'Compute a column, and name it in the option partition.',
      'kafka.key.serializer': 'Use keyFormat.',
      'kafka.value.serializer': 'Use valueFormat.',
    },
  },
);

export type SinkOptions = OptionsOut<typeof sinkOptions> & { readonly markerTopic: string };

/** Parses the options, and refuses those that would have no effect beside the others. */
export function parseSinkOptions(given: unknown): SinkOptions {
  const options = sinkOptions.parse(given);
  const { topic, markerTopic = topic, keyFormat, valueFormat } = options;
  const invalid = (problem: string): MillraceError => new MillraceError('INVALID_OPTION', `kafka sink: ${problem}`);
  if (!options.brokers) throw invalid('the option "brokers" is required.');
  if (topic && options.topicColumn) throw invalid('give topic or topicColumn, not both.');
  if (markerTopic === undefined) {
    throw invalid('give topic. If rows name their own topics, give markerTopic: any topic that will always exist.');
  }
  const usesAvro = keyFormat === 'avro' || valueFormat === 'avro';
  if (usesAvro && !options.schemaRegistryUrl) throw invalid('Avro needs schemaRegistryUrl.');
  if (!usesAvro && (options.schemaRegistryUrl || options.autoRegisterSchemas !== undefined)) {
    throw invalid('schemaRegistryUrl and autoRegisterSchemas need the keyFormat or valueFormat avro.');
  }
  if (options.avroRecordName && valueFormat !== 'avro') throw invalid('avroRecordName needs the valueFormat avro.');
  return { ...options, markerTopic };
}
