// kafkajs's own producer and consumer, so that the demo needs no kcat. Millrace uses neither.
import { randomUUID } from 'node:crypto';
import type { EachMessagePayload, Kafka } from 'kafkajs';
import type { KafkaAddress } from '../../test/services/kafka.ts';
import kafkajs from '../../test/services/kafkajs.ts';
import type { FlightRecord } from './records.ts';

const RECORDS_PER_REQUEST = 2500;
const READ_TIMEOUT_MS = 120_000;

function client({ brokers }: KafkaAddress): Kafka {
  return new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, connectionTimeout: 30_000 });
}

async function connected<Client extends { connect(): Promise<void>; disconnect(): Promise<void> }, Result>(
  connection: Client,
  work: (connection: Client) => Promise<Result>,
): Promise<Result> {
  await connection.connect();
  try {
    return await work(connection);
  } finally {
    await connection.disconnect();
  }
}

/** Takes the number of partitions by each topic's name. */
export async function createTopics(address: KafkaAddress, partitions: Readonly<Record<string, number>>): Promise<void> {
  const topics = Object.entries(partitions).map(([topic, numPartitions]) => ({ topic, numPartitions }));
  await connected(client(address).admin(), (admin) => admin.createTopics({ topics, waitForLeaders: false }));
}

export async function produce(address: KafkaAddress, topic: string, records: readonly FlightRecord[]): Promise<void> {
  const producer = client(address).producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await connected(producer, async () => {
    for (let at = 0; at < records.length; at += RECORDS_PER_REQUEST) {
      await producer.send({ topic, messages: records.slice(at, at + RECORDS_PER_REQUEST) });
    }
  });
}

/** The committed values of a topic that has one partition. */
export async function consume(address: KafkaAddress, topic: string): Promise<string[]> {
  const [end] = await connected(client(address).admin(), (admin) => admin.fetchTopicOffsets(topic));
  if (end?.high === '0') return [];
  const values = new Map<string, string>();
  await connected(client(address).consumer({ groupId: randomUUID(), maxWaitTimeInMs: 50 }), async (consumer) => {
    await consumer.subscribe({ topic, fromBeginning: true });
    await new Promise<void>((resolve, reject) => {
      setTimeout(() => reject(new Error(`The end of the topic ${topic} did not come.`)), READ_TIMEOUT_MS).unref();
      // This event also follows a batch that holds only a transaction's marker, as a topic's last one does.
      consumer.on(consumer.events.END_BATCH_PROCESS, ({ payload }) => payload.offsetLag === '0' && resolve());
      const eachMessage = async ({ message }: EachMessagePayload): Promise<void> => {
        values.set(message.offset, String(message.value));
      };
      consumer.run({ autoCommit: false, eachMessage }).catch(reject);
    });
  });
  return [...values.values()];
}
