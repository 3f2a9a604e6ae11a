import { setTimeout as delay } from 'node:timers/promises';
import { kafkaSink, kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { createTopic } from '../../services/kafka-client.ts';
import kafkajs from '../../services/kafkajs.ts';
import type { Site } from '../site.ts';
import { type Setup, settings, withLetters } from './setup.ts';

export async function kafka(site: Site, { kafka: address }): Promise<Setup> {
  // The records carry the site's time, which is long past.
  const topic = await createTopic(address, { config: { 'retention.ms': '-1' } });
  const client = new kafkajs.Kafka({
    brokers: address.brokers,
    logLevel: kafkajs.logLevel.NOTHING,
    retry: { initialRetryTime: 20, maxRetryTime: 200, retries: 200 },
  });
  // Tests share a broker, so each has its own prefix in place of "millrace".
  const group = `${topic.name}-old1-out@in-0`;
  const query = readStream(
    kafkaSource({ subscribe: 'in', delivery: 'push', valueFormat: 'json', schema: schema('id INT') }),
  )
    .writeStream(settings())
    .to(kafkaSink({ name: 'out', brokers: address.brokers, topic: topic.name, transactionalIdPrefix: topic.name }));
  const event = (...offsets: number[]) =>
    offsets.map((offset) => ({
      ...{ topic: 'in', partition: 0, offset, timestampMs: 1000 + offset, timestampType: 0 },
      ...{ key: Buffer.from('k'), headers: [{ key: 'trace', value: Buffer.from([0, 255]) }] },
      value: Buffer.from(JSON.stringify({ id: offset === 3 ? 'three' : offset })),
    }));
  const connected = async (party, work) => {
    await party.connect();
    return work(party).finally(() => party.disconnect());
  };
  const fetchOffsets = (admin) => admin.fetchOffsets({ groupId: group, topics: [topic.name] });
  /** A new broker takes a moment to load a group's coordinator, and kafkajs does not wait for that. */
  const waitForCoordinator = (admin, tries = 200) =>
    fetchOffsets(admin).catch(async (error) => {
      if (!error.retriable || tries === 0) throw error;
      await delay(50);
      return waitForCoordinator(admin, tries - 1);
    });
  /** A commit shows to consumers a moment after it is acknowledged. */
  const values = async () => {
    const idsOf = async (isolation?) => (await topic.consume(isolation)).map(({ value }) => value);
    for (let tries = 0; tries < 100 && String(await idsOf()) !== String(await idsOf('read_uncommitted')); ) tries++;
    return idsOf();
  };
  return {
    query,
    async begin() {
      await site.invoke(query, event(0, 1));
      return event(2, 3, 4);
    },
    isHalfway: (call) => call.startsWith('s3://dead'),
    feed: async () => event(1, 2, 3, 4, 5),
    output: async () => withLetters(site, await values()),
    async save() {
      const records = await values();
      const [{ partitions }] = await connected(client.admin(), fetchOffsets);
      const [{ offset, metadata }] = partitions;
      return {
        records,
        marker: { group: group.replace(topic.name, 'millrace'), offset, metadata: JSON.parse(metadata) },
      };
    },
    restore: ({ records, marker }) =>
      connected(client.producer({ transactionalId: `${topic.name}-restore`, idempotent: true }), async (producer) => {
        await connected(client.admin(), waitForCoordinator);
        const transaction = await producer.transaction();
        const partitions = [{ partition: 0, offset: marker.offset, metadata: JSON.stringify(marker.metadata) }];
        await transaction.send({ topic: topic.name, messages: records.map((value) => ({ value, partition: 0 })) });
        await transaction.sendOffsets({
          consumerGroupId: marker.group.replace('millrace', topic.name),
          topics: [{ topic: topic.name, partitions }],
        });
        await transaction.commit();
      }),
  };
}
