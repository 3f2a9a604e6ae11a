import { describe, expect, test, vi } from 'vitest';
import { BrokerError } from '../../../lib/connectors/kafka/client/errors.ts';
import { kafkaProvider, kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { readStream } from '../../../lib/index.ts';
import { createTopic, kcat, tempFolder, uniqueName, useService } from '../../services/index.ts';
import { jsonIds, kafkajsClient, numbers, openTransaction, reader, sorted, watchRequests } from './support.ts';

const kafka = useService('kafka');

const pulling = (topic, options = {}, settings = {}) =>
  reader(
    { brokers: kafka.brokers, subscribe: topic?.name, startingOffsets: 'earliest', schema: 'id INT', ...options },
    settings,
  );

async function filled(count, options = {}) {
  const topic = await createTopic(kafka, options);
  await topic.produce(jsonIds(0, count), { partition: 0 });
  return topic;
}

/** Waits for the markers of finished transactions, which the broker writes after it has answered. */
const stableAt = (topic, offset) =>
  vi.waitFor(
    async () => expect(await kcat(kafka, ['-Q', '-t', `${topic.name}:0:-1`])).toContain(`offset ${offset}`),
    10_000,
  );

async function recreate(topic) {
  await (await kafkajsClient(kafka, 'admin')).deleteTopics({ topics: [topic.name] });
  await vi.waitFor(() => createTopic(kafka, { name: topic.name }), 10_000);
}

async function deleteBefore(topic, offset) {
  const admin = await kafkajsClient(kafka, 'admin');
  // kafkajs deletes only from a topic that it has looked up.
  await admin.fetchTopicOffsets(topic.name);
  await admin.deleteTopicRecords({ topic: topic.name, partitions: [{ partition: 0, offset: String(offset) }] });
}

describe('reading', () => {
  test("without a schema, rows have Spark's raw columns", async () => {
    const topic = await createTopic(kafka);
    await topic.produce(['plain', { key: 'gone', value: null }], { headers: { trace: 'é' } });
    const [{ timestampMs }] = await topic.consume();
    const query = pulling(topic, { schema: undefined, includeHeaders: true });
    await query.run();
    expect(query.rows()[0]).toEqual({
      ...{ key: null, value: Buffer.from('plain'), topic: topic.name, partition: 0, offset: 0n },
      ...{ timestamp: new Date(timestampMs), timestampType: 0, headers: [{ key: 'trace', value: Buffer.from('é') }] },
    });
    expect(query.rows()[1]).toMatchObject({ key: Buffer.from('gone'), value: null, offset: 1n });
  });

  test('each record comes once, and an idle tick fetches and writes nothing', async () => {
    const topic = await filled(5);
    const query = pulling(topic);
    await query.run();
    await topic.produce(jsonIds(5, 8));
    await query.run();
    const before = await query.checkpoints.list('q');
    const requests = watchRequests();
    expect(await query.run()).toMatchObject({ status: 'idle' });
    expect(requests).toEqual(['Metadata', 'ListOffsets', 'ListOffsets']);
    expect(await query.checkpoints.list('q')).toEqual(before);
    expect(query.ids()).toEqual(numbers(0, 8));
  });

  test('reads what librdkafka and the Java broker compressed with each codec', async () => {
    const codecs = ['gzip', 'snappy', 'lz4', 'zstd'];
    const prefix = uniqueName();
    const asSent = await createTopic(kafka, { name: `${prefix}-sent` });
    for (const [at, codec] of codecs.entries()) {
      await asSent.produce(jsonIds(at * 8000, (at + 1) * 8000), { args: ['-z', codec] });
      const recompressed = await createTopic(kafka, {
        name: `${prefix}-${codec}`,
        config: { 'compression.type': codec },
      });
      await recompressed.produce(jsonIds((at + 4) * 8000, (at + 5) * 8000));
    }
    const query = pulling(undefined, { subscribePattern: `${prefix}-.*` });
    await query.run();
    expect(sorted(query.ids())).toEqual(numbers(0, 64_000));
  });

  test('leaves out aborted records wherever a batch starts, and waits behind an open transaction', async () => {
    const topic = await createTopic(kafka);
    const [first, second, kept, open] = await Promise.all(numbers(0, 4).map(() => openTransaction(kafka, topic.name)));
    await first.send([-1]);
    await second.send([-2]);
    // The key of an abort marker.
    await first.send([-3], Buffer.alloc(4));
    await kept.send([0, 1], Buffer.alloc(4));
    await second.send([-4]);
    await first.send([-5]);
    await second.abort();
    await kept.commit();
    await first.abort();
    await stableAt(topic, 10);
    await open.send([2]);
    await topic.produce(jsonIds(3, 4));
    const [stepwise, atOnce] = [pulling(topic, { maxOffsetsPerTrigger: 1 }), pulling(topic)];
    await stepwise.run({}, { maxBatches: 20 });
    await atOnce.run();
    expect([stepwise.ids(), atOnce.ids()]).toEqual([numbers(0, 2), numbers(0, 2)]);
    await open.commit();
    await stableAt(topic, 13);
    await atOnce.run();
    expect(atOnce.ids()).toEqual(numbers(0, 4));
  });

  test('a replay reads the planned range, though more has arrived and the limit has changed', async () => {
    const topic = await filled(10);
    const query = pulling(topic, { maxOffsetsPerTrigger: 4 });
    query.breakSink();
    await expect(query.run()).rejects.toThrow('the sink is down');
    query.breakSink(false);
    await query.run({ maxOffsetsPerTrigger: 100 }, { maxBatches: 1 });
    expect(query.ids()).toEqual(numbers(0, 4));
  });

  test('goes on after a leader change', async () => {
    const query = pulling(await filled(3));
    const failed = new Set();
    watchRequests(async (name, send) => {
      if (failed.has(name)) return send();
      failed.add(name);
      throw new BrokerError(6, 'a partition');
    });
    await query.run();
    expect(query.ids()).toEqual([0, 1, 2]);
  });

  test('a missing topic is named', async () => {
    await expect(pulling({ name: 'no-such-topic' }).run()).rejects.toThrow('there is no topic no-such-topic');
  });
});

describe('limits', () => {
  test('maxOffsetsPerTrigger is shared out by backlog, and the rest is reported as lag', async () => {
    const topic = await filled(90, { partitions: 3 });
    await topic.produce(jsonIds(100, 109), { partition: 1 });
    await topic.produce(jsonIds(200, 201), { partition: 2 });
    const query = pulling(topic, { maxOffsetsPerTrigger: 30 });
    const { batches, more } = await query.run({}, { maxBatches: 1 });
    expect(query.ids()).toEqual([...numbers(0, 27), 100, 101, 200]);
    expect([more, batches[0].lag]).toEqual([true, 70]);
  });

  test('maxBytesPerTrigger counts decompressed bytes, and a larger record still gets through', async () => {
    const topic = await createTopic(kafka);
    const padded = (id) => JSON.stringify({ id, pad: 'x'.repeat(id === 50 ? 300_000 : 1000) });
    await topic.produce(numbers(0, 100).map(padded), { args: ['-z', 'gzip'] });
    const query = pulling(topic, { maxBytesPerTrigger: '20k' });
    await query.run({}, { maxBatches: 1 });
    expect(query.ids()).toEqual(numbers(0, 20));
    await query.run({}, { maxBatches: 20 });
    expect(query.ids()).toEqual(numbers(0, 100));
  });

  test('an available-now run stops at the offsets of its start', async () => {
    const topic = await filled(6);
    const sink = memorySink();
    const options = { brokers: kafka.brokers, subscribe: topic.name, schema: 'id INT' };
    await readStream(kafkaSource({ ...options, startingOffsets: 'earliest', maxOffsetsPerTrigger: 4 }))
      .writeStream({ name: 'q', checkpointLocation: tempFolder() })
      .foreachBatch((batch) => Promise.all([batch.writeTo(sink), topic.produce(jsonIds(100, 101))]))
      .start({ trigger: 'availableNow' })
      .awaitTermination();
    expect(sink.rows().map((row) => row.id)).toEqual(numbers(0, 6));
  });
});

describe('where it starts', () => {
  test('latest is the default and is resolved once; a new partition starts at its beginning', async () => {
    const topic = await filled(3);
    const query = pulling(topic, { startingOffsets: undefined });
    await query.run();
    await (await kafkajsClient(kafka, 'admin')).createPartitions({
      topicPartitions: [{ topic: topic.name, count: 2 }],
    });
    await topic.produce(jsonIds(3, 5), { partition: 0 });
    await vi.waitFor(() => topic.produce(jsonIds(5, 7), { partition: 1 }), 10_000);
    await query.run();
    expect(query.ids()).toEqual([3, 4, 5, 6]);
  });

  test("takes Spark's option names and JSON text", async () => {
    const topic = await filled(5, { partitions: 3 });
    await topic.produce(jsonIds(10, 12), { partition: 1 });
    await topic.produce(jsonIds(20, 22), { partition: 2 });
    const query = reader({
      'kafka.bootstrap.servers': kafka.brokers.join(','),
      assign: `{"${topic.name}": [0, 1]}`,
      startingoffsets: `{"${topic.name}": {"0": 3, "1": -2}}`,
      failOnDataLoss: 'true',
      schema: 'id INT',
    });
    await query.run();
    expect(query.ids()).toEqual([3, 4, 10, 11]);
    await expect(pulling(topic, { startingOffsets: { [topic.name]: { 0: 1 } } }).run()).rejects.toThrow(
      `no start is given for topic ${topic.name}, partition 1`,
    );
  });

  test('starts at a time, and a partition with nothing that late follows the strategy', async () => {
    const topic = await createTopic(kafka, { partitions: 2 });
    const messages = numbers(0, 4).map((id) => ({
      partition: 0,
      timestamp: `${id}000`,
      value: JSON.stringify({ id }),
    }));
    await (await kafkajsClient(kafka, 'producer')).send({ topic: topic.name, messages });
    const query = pulling(topic, { startingOffsets: undefined, startingTimestamp: 1500 });
    await expect(query.run()).rejects.toThrow('partition 1 has no record from the starting time on');
    await query.run({ startingOffsetsByTimestampStrategy: 'latest' });
    expect(query.ids()).toEqual([2, 3]);
    await query.seek({ to: 'time', atMs: 3000 });
    await query.run();
    expect(query.ids()).toEqual([2, 3, 3]);
  });

  test('seeks to either end, or to offsets', async () => {
    const topic = await filled(3);
    const query = pulling(topic);
    await query.run();
    await query.seek({ to: 'earliest' });
    await query.run();
    await query.seek({ to: 'offsets', offsets: { [topic.name]: { 0: 2 } } });
    await query.run();
    await topic.produce(jsonIds(3, 5));
    await query.seek({ to: 'latest' });
    await query.run();
    expect(query.ids()).toEqual([0, 1, 2, 0, 1, 2, 2]);
    await expect(query.seek({ to: 'offsets', offsets: { other: { 0: 1 } } })).rejects.toThrow('other-0');
  });

  test('shards share the partitions, and their offsets merge into one', async () => {
    const topic = await createTopic(kafka, { partitions: 4 });
    await topic.produce(numbers(0, 40).map((id) => ({ key: `k${id}`, value: JSON.stringify({ id }) })));
    const query = pulling(topic, { shards: 2 });
    await query.run({}, { shard: 0 });
    expect(query.ids().length).toBeLessThan(40);
    await query.run({}, { shard: 1 });
    expect(sorted(query.ids())).toEqual(numbers(0, 40));
    const lanes = [(await query.lane('shard-0')).offset, (await query.lane('shard-1')).offset];
    expect(lanes.map((offset) => Object.keys(offset).length)).toEqual([2, 2]);
    const source = kafkaProvider.source.create({ brokers: kafka.brokers, subscribe: topic.name });
    expect(source.mergeOffsets({}, lanes)).toEqual({ ...lanes[0], ...lanes[1] });
  });
});

describe('data loss', () => {
  test('deleted records stop the lane, or with failOnDataLoss false are reported once', async () => {
    const topic = await filled(10);
    const query = pulling(topic, { maxOffsetsPerTrigger: 2 });
    await query.run({}, { maxBatches: 1 });
    await deleteBefore(topic, 7);
    const lost = `topic ${topic.name}, partition 0, offsets 2 to 6 were deleted`;
    await expect(query.run()).rejects.toMatchObject({ code: 'DATA_LOSS', message: expect.stringContaining(lost) });
    await query.run({ failOnDataLoss: false }, { maxBatches: 5 });
    expect(query.ids()).toEqual([0, 1, 7, 8, 9]);
    expect(query.warnings).toEqual([expect.stringContaining(lost)]);
  });

  test('records deleted between a plan and its replay are noticed', async () => {
    const topic = await filled(5);
    const query = pulling(topic);
    query.breakSink();
    await expect(query.run()).rejects.toThrow('the sink is down');
    query.breakSink(false);
    await deleteBefore(topic, 3);
    await expect(query.run()).rejects.toThrow('offsets 0 to 2 were deleted');
    await query.run({ failOnDataLoss: false });
    expect(query.ids()).toEqual([3, 4]);
  });

  test('a recreated topic is noticed, even when it has grown past the checkpoint', async () => {
    const topic = await filled(2);
    const query = pulling(topic);
    await query.run();
    await recreate(topic);
    await topic.produce(jsonIds(10, 14));
    await expect(query.run()).rejects.toThrow('was deleted and created again');
    await query.run({ failOnDataLoss: false });
    expect(query.ids()).toEqual([0, 1, 10, 11, 12, 13]);
  });

  test("a replay does not take a recreated topic's records for the planned ones", async () => {
    const topic = await filled(2);
    const query = pulling(topic);
    query.breakSink();
    await expect(query.run()).rejects.toThrow('the sink is down');
    await recreate(topic);
    await topic.produce(jsonIds(10, 14));
    await expect(query.run()).rejects.toThrow('offsets 0 to 1 were planned, and the topic has been deleted since');
  });

  test('a log that ends before the checkpoint, and a deleted topic, are noticed', async () => {
    const topic = await filled(2);
    const query = pulling(topic, { startingOffsets: { [topic.name]: { 0: 5 } } });
    await expect(query.run()).rejects.toThrow("ends at offset 2, before the checkpoint's 5");
    await query.run({ failOnDataLoss: false });
    await (await kafkajsClient(kafka, 'admin')).deleteTopics({ topics: [topic.name] });
    await vi.waitFor(() => expect(query.run()).rejects.toThrow('was deleted, with what it held from offset 2'), 10_000);
    await query.run({ failOnDataLoss: false });
    expect(await query.run({ failOnDataLoss: false })).toMatchObject({ status: 'idle' });
    expect(query.ids()).toEqual([]);
  });
});

test('the empty metadata of a broker that is starting up is not taken for a deleted topic', async () => {
  const source = pulling(await filled(3), { failOnDataLoss: false });
  source.breakSink();
  await expect(source.run()).rejects.toThrow('the sink is down');
  source.breakSink(false);
  let emptyAnswers = 1;
  watchRequests(async (name, send) =>
    name === 'Metadata' && emptyAnswers-- > 0 ? { brokers: [], topics: [] } : send(),
  );
  await source.run();
  expect(source.ids()).toEqual([0, 1, 2]);
  expect(source.warnings).toEqual([]);
});

test('large partitions keep their order and origins, whether they are clean, hold a bad record or span lines', async () => {
  const topic = await createTopic(kafka, { partitions: 4 });
  const padded = (from, to) => numbers(from, to).map((id) => JSON.stringify({ id, padding: 'x'.repeat(100) }));
  await topic.produce(padded(0, 10), { partition: 0 });
  await topic.produce(padded(10, 2000), { partition: 1 });
  await topic.produce([...padded(2000, 4000), '{"id":1.5}'], { partition: 2 });
  await topic.produce([...padded(4000, 6000), '{"id":1}\n{"id":2}'], { partition: 3 });
  const options = { brokers: kafka.brokers, subscribe: topic.name, schema: 'id INT', startingOffsets: 'earliest' };
  const query = reader(options, { deadLetters: true });
  await query.run();
  expect(query.ids()).toEqual(numbers(0, 6000));
  expect(query.letters().map(({ origin }) => origin)).toEqual(
    [2, 3].map((partition) => `topic ${topic.name}, partition ${partition}, offset 2000`),
  );
});
