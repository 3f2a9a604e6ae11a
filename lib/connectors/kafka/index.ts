import type { Provider } from '../../contracts/provider.ts';
import type { Sink } from '../../contracts/sink.ts';
import type { Source } from '../../contracts/source.ts';
import type { OptionsIn } from '../../core/options.ts';
import type { Schema } from '../../core/schema.ts';
import type { AnyRow } from '../../core/types.ts';
import type { DecodedRow, KafkaRow, KafkaRowWithHeaders, MetadataColumns } from './rows.ts';
import { sinkOptions } from './sink/options.ts';
import { KafkaSink } from './sink/sink.ts';
import { sourceOptions } from './source/options.ts';
import { KafkaSource } from './source/source.ts';

export type { KafkaHeader, KafkaRow } from './rows.ts';

export type KafkaSourceOptions = OptionsIn<typeof sourceOptions>;
export type KafkaSinkOptions = OptionsIn<typeof sinkOptions>;

type ReadOptions = Omit<KafkaSourceOptions, 'schema' | 'keySchema' | 'metadataColumns' | 'deleteColumn'>;

/**
 * Reads Kafka topics: from the brokers, or with `delivery: 'push'` from the events of a Lambda trigger.
 * With a `schema`, each record's value is decoded into those columns. Without one, rows have Spark's raw columns.
 *
 * ```ts
 * kafkaSource({ brokers, subscribe: 'orders', startingOffsets: 'earliest', schema: Order });
 * kafkaSource({ subscribe: 'orders', delivery: 'push', schema: Order, metadataColumns: { sentAt: 'timestamp' } });
 * ```
 *
 * A trigger may deliver the records of aborted transactions. If the topic's producer uses transactions, as
 * `kafkaSink` does, pull or set `readCommitted`.
 */
export function kafkaSource<
  Value,
  Key = unknown,
  const Metadata extends MetadataColumns = [],
  DeleteColumn extends string = never,
>(
  options: ReadOptions & {
    readonly schema: Schema<Value>;
    readonly keySchema?: Schema<Key>;
    readonly metadataColumns?: Metadata;
    readonly deleteColumn?: DeleteColumn;
  },
): Source<DecodedRow<Value, Key, Metadata, DeleteColumn>>;
export function kafkaSource(
  options: ReadOptions & { readonly schema?: undefined; readonly includeHeaders: true },
): Source<KafkaRowWithHeaders>;
export function kafkaSource(options: ReadOptions & { readonly schema?: undefined }): Source<KafkaRow>;
export function kafkaSource(options: KafkaSourceOptions): Source<AnyRow>;
export function kafkaSource(options: KafkaSourceOptions): Source<unknown> {
  return new KafkaSource(options);
}

/**
 * Writes each batch to Kafka in one transaction, exactly once for readers that use `read_committed`.
 * A row becomes a JSON object, unless it has only Spark's columns: `value`, and any of `key`, `headers`, `topic` and
 * `partition`. Keys are spread over partitions as Java's client does.
 *
 * ```ts
 * kafkaSink({ name: 'alerts', brokers, topic: 'large-orders', key: 'customer' });
 * ```
 */
export function kafkaSink(options: KafkaSinkOptions): Sink {
  return new KafkaSink(options);
}

/** The connector behind `format('kafka')`, which also takes Spark's option names. */
export const kafkaProvider: Provider = {
  name: 'kafka',
  source: { options: sourceOptions, create: (options) => new KafkaSource(options) },
  sink: { options: sinkOptions, create: (options) => new KafkaSink(options) },
};
