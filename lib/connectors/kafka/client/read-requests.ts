import { throwIfError } from './errors.ts';
import { type PartitionResult, type Request, readPartitions, type TopicPartition, writePartitions } from './request.ts';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface TopicMetadata {
  readonly name: string;
  readonly errorCode: number;
  /** Differs when a topic is deleted and created again. Brokers before 2.8 have none. */
  readonly id: string | undefined;
  readonly isInternal: boolean;
  /** The leader of each partition, by partition number. Undefined while there is none. */
  readonly leaders: readonly (Address | undefined)[];
}

export interface ClusterMetadata {
  readonly brokers: readonly Address[];
  readonly topics: readonly TopicMetadata[];
}

export interface AbortedTransaction {
  readonly producerId: number;
  readonly firstOffset: number;
}

export interface FetchResult extends PartitionResult {
  readonly highWatermark: number;
  readonly aborted: readonly AbortedTransaction[];
  /** Record batches. The last may be cut short. */
  readonly records: Buffer;
}

export type Isolation = 'committed' | 'uncommitted';

/** The times that ListOffsets takes for the two ends of a partition. */
export const LATEST = -1;
export const EARLIEST = -2;

const NOT_A_REPLICA = -1;
const UNKNOWN = -1;
const UUID_BYTES = 16;

export const apiVersions: Request<Map<number, { minVersion: number; maxVersion: number }>> = {
  name: 'ApiVersions',
  apiKey: 18,
  version: 2,
  write: () => undefined,
  read(reader) {
    throwIfError(reader.int16(), 'the list of its versions');
    return new Map(reader.structs(() => [reader.int16(), { minVersion: reader.int16(), maxVersion: reader.int16() }]));
  },
};

/** Asks for the named topics, or for all. Version 10 is the first with topic ids. */
export function metadata(
  topics: readonly string[] | 'all',
  mayCreate: boolean,
  version: 7 | 10 = 10,
): Request<ClusterMetadata> {
  const hasIds = version === 10;
  return {
    name: 'Metadata',
    apiKey: 3,
    version,
    isFlexible: hasIds,
    fallback: hasIds ? metadata(topics, mayCreate, 7) : undefined,
    write(writer) {
      if (topics === 'all') writer.count(-1);
      else writer.structs(topics, (name) => (hasIds ? writer.int64(0).int64(0) : writer).string(name));
      writer.int8(Number(mayCreate));
      if (hasIds) writer.int8(0).int8(0); // no lists of authorised operations
    },
    read(reader) {
      reader.int32(); // throttle time
      const brokers = new Map(
        reader.structs((): [number, Address] => {
          const [id, host, port] = [reader.int32(), reader.string(), reader.int32()];
          reader.string(); // rack
          return [id, { host, port }];
        }),
      );
      reader.string(); // cluster id
      reader.int32(); // controller
      const found = reader.structs((): TopicMetadata => {
        const [errorCode, name] = [reader.int16(), reader.string()];
        const uuid = reader.take(hasIds ? UUID_BYTES : 0);
        const isInternal = reader.int8() !== 0;
        const leaders: (Address | undefined)[] = [];
        reader.structs(() => {
          reader.int16(); // an error here shows as a missing leader
          leaders[reader.int32()] = brokers.get(reader.int32());
          reader.int32(); // leader epoch
          for (let list = 0; list < 3; list++) reader.skipInt32s(); // replicas: all, in sync, offline
        });
        if (hasIds) reader.int32(); // authorised operations
        return {
          name,
          errorCode,
          id: uuid.some(Boolean) ? uuid.toString('base64url') : undefined,
          isInternal,
          leaders,
        };
      });
      return { brokers: [...brokers.values()], topics: found };
    },
  };
}

/** The first offset at or after each time, or -1 when there is none. */
export function listOffsets(
  partitions: readonly (TopicPartition & { readonly atMs: number })[],
  isolation: Isolation,
): Request<(PartitionResult & { readonly offset: number })[]> {
  return {
    name: 'ListOffsets',
    apiKey: 2,
    version: 5,
    write(writer) {
      writer.int32(NOT_A_REPLICA).int8(Number(isolation === 'committed'));
      writePartitions(writer, partitions, ({ atMs }) => writer.int32(UNKNOWN).int64(atMs));
    },
    read(reader) {
      reader.int32(); // throttle time
      return readPartitions(reader, () => {
        const errorCode = reader.int16();
        reader.int64(); // timestamp
        const offset = reader.int64();
        reader.int32(); // leader epoch
        return { errorCode, offset };
      });
    },
  };
}

/** A read_committed fetch, outside any session, that answers at once. */
export function fetchRecords(
  partitions: readonly (TopicPartition & { readonly offset: number; readonly maxBytes: number })[],
  maxBytes: number,
): Request<FetchResult[]> {
  return {
    name: 'Fetch',
    apiKey: 1,
    version: 10,
    write(writer) {
      const [maxWaitMs, minBytes, readCommitted, sessionId, noSession] = [0, 0, 1, 0, -1];
      writer.int32(NOT_A_REPLICA).int32(maxWaitMs).int32(minBytes).int32(maxBytes).int8(readCommitted);
      writer.int32(sessionId).int32(noSession);
      writePartitions(writer, partitions, (wanted) =>
        writer.int32(UNKNOWN).int64(wanted.offset).int64(UNKNOWN).int32(wanted.maxBytes),
      );
      writer.count(0); // topics to forget
    },
    read(reader) {
      reader.int32(); // throttle time
      throwIfError(reader.int16(), 'a fetch');
      reader.int32(); // session
      return readPartitions(reader, () => {
        const [errorCode, highWatermark] = [reader.int16(), reader.int64()];
        reader.skip(16); // last stable offset, log start offset
        const aborted = reader.structs(() => ({ producerId: reader.int64(), firstOffset: reader.int64() }));
        return { errorCode, highWatermark, aborted, records: reader.bytes() };
      });
    },
  };
}
