import { BrokerError, errorName, throwIfError } from './errors.ts';
import type { Address } from './read-requests.ts';
import {
  describePartition,
  groupBy,
  type PartitionResult,
  type Request,
  readPartitions,
  type TopicPartition,
  writePartitions,
} from './request.ts';
import type { WireReader, WireWriter } from './wire.ts';

export interface ProducerIdentity {
  readonly transactionalId: string;
  readonly producerId: number;
  readonly epoch: number;
}

export interface GroupOffset {
  readonly offset: number;
  readonly metadata: string;
}

export interface ProduceResult extends PartitionResult {
  /** The records that made the broker refuse the batch, by their place in it. */
  readonly invalid: readonly { readonly at: number; readonly reason: string }[];
}

export type CoordinatorKind = 'group' | 'transactional id';

const ALL_REPLICAS = -1;

export function findCoordinator(kind: CoordinatorKind, id: string): Request<Address> {
  return {
    name: 'FindCoordinator',
    apiKey: 10,
    version: 2,
    write: (writer) => writer.string(id).int8(kind === 'group' ? 0 : 1),
    read(reader) {
      readStatus(reader, `the ${kind} ${id}`);
      reader.string(); // error message
      reader.int32(); // broker id
      return { host: reader.string(), port: reader.int32() };
    },
  };
}

export function initProducerId(transactionalId: string, timeoutMs: number): Request<ProducerIdentity> {
  return {
    name: 'InitProducerId',
    apiKey: 22,
    version: 1,
    write: (writer) => writer.string(transactionalId).int32(timeoutMs),
    read(reader) {
      readStatus(reader, `the transactional id ${transactionalId}`);
      return { transactionalId, producerId: reader.int64(), epoch: reader.int16() };
    },
  };
}

export function addPartitionsToTxn(producer: ProducerIdentity, partitions: readonly TopicPartition[]): Request<void> {
  return {
    name: 'AddPartitionsToTxn',
    apiKey: 24,
    version: 1,
    write(writer) {
      writeIdentity(writer, producer).structs([...groupBy(partitions, (item) => item.topic)], ([topic, items]) =>
        writer.string(topic).structs(items, ({ partition }) => writer.int32(partition)),
      );
    },
    read: readPartitionStatuses,
  };
}

export function addOffsetsToTxn(producer: ProducerIdentity, group: string): Request<void> {
  return {
    name: 'AddOffsetsToTxn',
    apiKey: 25,
    version: 1,
    write: (writer) => writeIdentity(writer, producer).string(group),
    read: (reader) => readStatus(reader, `the group ${group}`),
  };
}

export function txnOffsetCommit(
  producer: ProducerIdentity,
  group: string,
  commit: TopicPartition & GroupOffset,
): Request<void> {
  return {
    name: 'TxnOffsetCommit',
    apiKey: 28,
    version: 1,
    write(writer) {
      writer.string(producer.transactionalId).string(group).int64(producer.producerId).int16(producer.epoch);
      writePartitions(writer, [commit], () => writer.int64(commit.offset).string(commit.metadata));
    },
    read: readPartitionStatuses,
  };
}

export function endTxn(producer: ProducerIdentity, outcome: 'commit' | 'abort'): Request<void> {
  return {
    name: 'EndTxn',
    apiKey: 26,
    version: 1,
    write: (writer) => writeIdentity(writer, producer).int8(Number(outcome === 'commit')),
    read: (reader) => readStatus(reader, `the ${outcome} of ${producer.transactionalId}`),
  };
}

/** Asks with RequireStable: while a transaction holds a newer offset, the answer is an error and not the old one. */
export function stableOffsetFetch(
  group: string,
  { topic, partition }: TopicPartition,
): Request<GroupOffset | undefined> {
  return {
    name: 'OffsetFetch',
    apiKey: 9,
    version: 7,
    isFlexible: true,
    write(writer) {
      writer.string(group).structs([topic], () => writer.string(topic).count(1).int32(partition));
      writer.int8(1);
    },
    read(reader) {
      reader.int32(); // throttle time
      const [found] = readPartitions(reader, () => {
        const offset = reader.int64();
        reader.int32(); // leader epoch
        return { offset, metadata: reader.string(), errorCode: reader.int16() };
      });
      throwIfError(reader.int16() || (found?.errorCode ?? 0), `the group ${group} on topic ${topic}`);
      return found && found.offset >= 0 ? found : undefined;
    },
  };
}

export function produce(
  transactionalId: string,
  batches: readonly (TopicPartition & { readonly bytes: Buffer })[],
  timeoutMs: number,
): Request<ProduceResult[]> {
  return {
    name: 'Produce',
    apiKey: 0,
    version: 8,
    write(writer) {
      writer.string(transactionalId).int16(ALL_REPLICAS).int32(timeoutMs);
      writePartitions(writer, batches, ({ bytes }) => writer.sharedBytes(bytes));
    },
    read: (reader) =>
      readPartitions(reader, () => {
        const errorCode = reader.int16();
        reader.skip(24); // base offset, log append time, log start offset
        const invalid = reader.structs(() => ({ at: reader.int32(), reason: reader.string() }));
        reader.string(); // error message
        return { errorCode, invalid };
      }),
  };
}

function writeIdentity(writer: WireWriter, { transactionalId, producerId, epoch }: ProducerIdentity): WireWriter {
  return writer.string(transactionalId).int64(producerId).int16(epoch);
}

function readStatus(reader: WireReader, subject: string): void {
  reader.int32(); // throttle time
  throwIfError(reader.int16(), subject);
}

function readPartitionStatuses(reader: WireReader): void {
  reader.int32(); // throttle time
  const failures = readPartitions(reader, () => ({ errorCode: reader.int16() })).filter((item) => item.errorCode !== 0);
  const cause = failures.find(({ errorCode }) => errorName(errorCode) !== 'OPERATION_NOT_ATTEMPTED') ?? failures[0];
  if (cause) throw new BrokerError(cause.errorCode, describePartition(cause));
}
