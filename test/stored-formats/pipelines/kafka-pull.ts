import { createHash } from 'node:crypto';
import { kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { createTopic } from '../../services/kafka-client.ts';
import { uniqueName } from '../../services/names.ts';
import { Site } from '../site.ts';
import { isAtLake, lake, type Setup, settings } from './setup.ts';

const PARTITIONS = 3;

/** A topic's name decides the shards of its partitions. With such a name and two shards, 0 and 2 are in the first. */
function topicName(): string {
  const name = uniqueName();
  return createHash('sha256').update(name).digest()[3] % 2 === 0 ? name : topicName();
}

async function pulled(site: Site, address, shards: number): Promise<Setup> {
  const topic = await createTopic(address, { name: topicName(), partitions: PARTITIONS });
  const reading = { brokers: address.brokers, subscribe: topic.name, valueFormat: 'json', schema: schema('id INT') };
  const queryFrom = (startingOffsets: string) =>
    readStream(kafkaSource({ ...reading, startingOffsets, shards }))
      .writeStream(settings())
      .to(lake());
  const query = queryFrom('earliest');
  /** An id's remainder is its partition. */
  const add = async (...ids: number[]) => {
    for (const [partition, own] of Map.groupBy(ids, (id) => id % PARTITIONS)) {
      await topic.produce(
        own.map((id) => JSON.stringify({ id })),
        { partition },
      );
    }
  };
  const topicIdIn = ({ items }, name: string) => items.query.offset[`${name}-0`].topicId;
  return {
    query,
    async begin() {
      await add(0, 1, 3);
      await site.invoke(query);
      await add(2, 6);
    },
    isHalfway: isAtLake,
    feed: () => add(4, 5),
    output: async () => (await site.rowsIn('s3://lake')).map(({ id }) => String(id)).sort(),
    /** The broker draws a topic's id, so a new checkpoint is asked for it. */
    async localize(fixture) {
      const other = new Site();
      await other.invoke(queryFrom('latest'));
      const [storedId, id] = [topicIdIn(fixture, fixture.server.topic), topicIdIn(await other.save(), topic.name)];
      if (id.length !== storedId.length) throw new Error(`The topic id ${id} is not of the same form as ${storedId}`);
      return JSON.parse(JSON.stringify(fixture).replaceAll(fixture.server.topic, topic.name).replaceAll(storedId, id));
    },
    save: async () => ({ topic: topic.name, ids: (await topic.consume()).map(({ value }) => JSON.parse(value).id) }),
    restore: ({ ids }) => add(...ids),
  };
}

export const kafkaPull = (site: Site, { kafka }) => pulled(site, kafka, 1);
export const kafkaShards = (site: Site, { kafka }) => pulled(site, kafka, 2);
