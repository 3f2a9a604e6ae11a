import type { WireReader, WireWriter } from './wire.ts';

/** One call of Kafka's protocol. */
export interface Request<Result> {
  readonly name: string;
  readonly apiKey: number;
  readonly version: number;
  readonly isFlexible?: boolean;
  /** What to send to a broker that is too old for `version`. */
  readonly fallback?: Request<Result>;
  write(writer: WireWriter): void;
  read(reader: WireReader): Result;
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface PartitionResult extends TopicPartition {
  readonly errorCode: number;
}

/** The name that Kafka's own tools give a partition, such as `orders-3`. */
export function partitionKey({ topic, partition }: TopicPartition): string {
  return `${topic}-${partition}`;
}

export function describePartition({ topic, partition }: TopicPartition): string {
  return `topic ${topic}, partition ${partition}`;
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Writes the protocol's usual nesting: topics, each with partitions, each with its number and then `writeRest`. */
export function writePartitions<Item extends TopicPartition>(
  writer: WireWriter,
  items: readonly Item[],
  writeRest: (item: Item) => void,
): void {
  writer.structs([...groupBy(items, (item) => item.topic)], ([topic, partitions]) => {
    writer.string(topic).structs(partitions, (item) => {
      writer.int32(item.partition);
      writeRest(item);
    });
  });
}

export function readPartitions<Rest>(reader: WireReader, readRest: () => Rest): (TopicPartition & Rest)[] {
  const topics = reader.structs(() => {
    const topic = reader.string();
    return reader.structs(() => ({ topic, partition: reader.int32(), ...readRest() }));
  });
  return topics.flat();
}
