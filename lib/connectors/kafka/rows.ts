import type { MetadataName } from './source/options.ts';

export type KafkaHeader = { key: string; value: Uint8Array | null };

/** Spark's raw columns. */
export type KafkaRow = {
  key: Uint8Array | null;
  value: Uint8Array | null;
  topic: string;
  partition: number;
  offset: bigint;
  timestamp: Date;
  /** 0 for the producer's time, 1 for the broker's, and -1 for none. */
  timestampType: number;
};

export type KafkaRowWithHeaders = Flat<KafkaRow & { headers: KafkaHeader[] }>;

export type MetadataColumns = readonly MetadataName[] | Readonly<Record<string, MetadataName>>;

/** The value's columns, those that only the key has, and the ones that the options add. */
export type DecodedRow<Value, Key, Metadata extends MetadataColumns, DeleteColumn extends string> = Flat<
  ([DeleteColumn] extends [never] ? Value : OrTombstone<Value, Key> & Record<DeleteColumn, boolean>) &
    Omit<Key, keyof Value> &
    MetadataRow<Metadata>
>;

type OrTombstone<Value, Key> = { [Name in keyof Value]: Value[Name] | (Name extends keyof Key ? Key[Name] : null) };

type MetadataRow<Metadata> = Metadata extends readonly (infer Name extends MetadataName)[]
  ? Pick<KafkaRowWithHeaders, Name>
  : { -readonly [Column in keyof Metadata]: KafkaRowWithHeaders[Metadata[Column] & MetadataName] };

type Flat<Row> = { [Name in keyof Row]: Row[Name] };
