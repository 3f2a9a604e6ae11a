import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { sinkBatch } from '../../../lib/batch/sink-batch.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { BrokerError, ConnectionLost } from '../../../lib/connectors/kafka/client/errors.ts';
import { kafkaSink } from '../../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { readStream, schema, timestampFromMicros } from '../../../lib/index.ts';
import { defaultRuntime } from '../../../lib/runtime/default-runtime.ts';
import { createTopic, useService } from '../../services/index.ts';
import { SETTINGS, sourceOf, world } from '../../support/harness.ts';
import { consumed, kafkajsClient, numbers, watchRequests } from './support.ts';

const kafka = useService('kafka');
const runtime = defaultRuntime();

/** Sends rows through the engine, and returns the dead letters. */
async function send(ddl, rows, options, { deadLetters = false } = {}) {
  const dead = memorySink({ name: 'dead' });
  const query = readStream(sourceOf(ddl, rows))
    .writeStream({ ...SETTINGS, deadLetters: deadLetters ? dead : undefined })
    .to(kafkaSink({ name: 'out', brokers: kafka.brokers, ...options }));
  await world().tick(query);
  return dead.rows();
}

/** A topic, and writers that each stand for another process of one lane. */
async function lane() {
  const topic = await createTopic(kafka);
  const base = { ...runtime, schema: schema('id INT'), deadline: new Deadline(runtime.clock), queryName: 'q' };
  const queryId = runtime.uniqueId();
  const writer = () => {
    const sink = kafkaSink({ name: 'out', brokers: kafka.brokers, topic: topic.name });
    onTestFinished(() => sink.close());
    const write = (batchId, ids, changes = {}) =>
      withWorkspace(async (workspace) => {
        const builder = new TableBuilder(base.schema, workspace, { keepsRaw: false });
        await builder.addRows(ids.map((id) => ({ id })));
        const timing = { batchTimeMs: Date.now(), leaseEndsAtMs: () => Date.now() + 30_000 };
        const context = { ...base, ...timing, queryId, lane: 'main', seal: async () => '', ...changes };
        return sink.addBatch(batchId, sinkBatch(await builder.finish(), workspace), context);
      });
    return Object.assign(write, { check: () => sink.check(base) });
  };
  const ids = async (count) => (await consumed(topic, count)).map(({ value }) => JSON.parse(value).id);
  return { topic, writer, ids, group: `millrace-${queryId}-out@main` };
}

describe('messages', () => {
  test('a row goes out as exact JSON', async () => {
    const topic = await createTopic(kafka);
    const row = {
      id: 9023393775362049n,
      sum: '12345678901234567890.123456789',
      at: timestampFromMicros(1n),
      'a"b': '😀',
    };
    await send('id BIGINT, sum DECIMAL(29,9), at TIMESTAMP, `a"b` STRING', [row], { topic: topic.name, key: 'id' });
    expect(await consumed(topic, 1)).toMatchObject([
      {
        key: '9023393775362049',
        value:
          '{"id":9023393775362049,"sum":12345678901234567890.123456789,"at":"1970-01-01T00:00:00.000001Z","a\\"b":"😀"}',
      },
    ]);
  });

  test("Spark's columns are found by name", async () => {
    const [first, second] = [await createTopic(kafka, { partitions: 3 }), await createTopic(kafka)];
    const headers = [
      { key: 'trace', value: Buffer.from('é') },
      { key: 'none', value: null },
    ];
    const rows = [
      { topic: first.name, partition: 2, key: 'a', value: Buffer.from('bytes'), headers },
      { topic: second.name, key: 'b', value: null },
    ];
    const ddl =
      'topic STRING, partition INT, key STRING, value BINARY, headers ARRAY<STRUCT<key: STRING, value: BINARY>>';
    await send(ddl, rows, { markerTopic: first.name });
    expect(await consumed(first, 1)).toMatchObject([
      { partition: 2, key: 'a', value: 'bytes', headers: { trace: 'é', none: null } },
    ]);
    expect(await consumed(second, 1)).toMatchObject([{ key: 'b', value: null }]);
  });

  test('a value column beside other columns must be settled by an option', async () => {
    const topic = await createTopic(kafka);
    const write = (options) =>
      send('value STRING, tags MAP<STRING, INT>', [{ value: 'v', tags: { n: 1 } }], { topic: topic.name, ...options });
    await expect(write({})).rejects.toThrow('and also "tags"');
    await write({ valueFormat: 'json' });
    await write({ value: 'value' });
    await write({ headers: 'tags' });
    expect((await consumed(topic, 3)).map(({ value, headers }) => [value, headers])).toEqual([
      ['{"value":"v","tags":{"n":1}}', {}],
      ['v', {}],
      ['v', { n: '1' }],
    ]);
  });

  test("keys go to the partitions that librdkafka's Java-compatible partitioner chooses", async () => {
    const [ours, theirs] = [await createTopic(kafka, { partitions: 7 }), await createTopic(kafka, { partitions: 7 })];
    const rows = numbers(0, 200).map((n) => ({ key: `${'é😀x'.repeat(n % 5 === 0 ? n * 2 : n % 4)}${n}`, value: 'v' }));
    await send('key STRING, value STRING', rows, { topic: ours.name });
    await theirs.produce(rows);
    const places = async (topic) => (await consumed(topic, 200)).map(({ key, partition }) => [key, partition]);
    expect(await places(ours)).toEqual(await places(theirs));
  });

  test.each(['none', 'gzip', 'snappy', 'lz4', 'zstd'])(
    'many rows arrive in order with compression %s',
    async (compression) => {
      const topic = await createTopic(kafka);
      const count = compression === 'none' ? 40_000 : 4000;
      const values = numbers(0, count).map((n) =>
        n === 9 ? randomBytes(100_000).toString('base64') : `row ${n} `.repeat(4),
      );
      await send(
        'value STRING',
        values.map((value) => ({ value })),
        { topic: topic.name, compression },
      );
      expect((await consumed(topic, count)).map(({ value }) => value).join()).toBe(values.join());
    },
  );

  test('a missing topic is named, and check finds it too', async () => {
    const sink = kafkaSink({ name: 'out', brokers: kafka.brokers, topic: 'no-such-topic' });
    onTestFinished(() => sink.close());
    const context = { ...runtime, schema: schema('id INT'), deadline: new Deadline(runtime.clock) };
    await expect(sink.check(context)).rejects.toThrow('there is no topic no-such-topic');
    await expect((await lane()).writer().check()).resolves.toBeUndefined();
  });
});

describe('refused rows', () => {
  test("a message over the topic's limit is a dead letter, and the rest go in order", async () => {
    const topic = await createTopic(kafka, { config: { 'max.message.bytes': '10000' } });
    const rows = numbers(0, 300).map((n) => ({ value: String(n).padEnd(n === 120 ? 20_000 : 200) }));
    await expect(send('value STRING', rows, { topic: topic.name })).rejects.toThrow('max.message.bytes');
    const letters = await send('value STRING', rows, { topic: topic.name }, { deadLetters: true });
    expect(letters).toMatchObject([{ stage: 'sink out', raw: expect.stringContaining('"120 ') }]);
    expect((await consumed(topic, 299)).map(({ value }) => Number(value))).toEqual(numbers(0, 300).toSpliced(120, 1));
  });

  test('so are a row with no key for a compacted topic, and rows that name no valid place', async () => {
    const topic = await createTopic(kafka, { config: { 'cleanup.policy': 'compact' } });
    const good = { topic: topic.name, key: 'k', value: 'v' };
    const rows = [good, { ...good, key: null }, { ...good, topic: 'not valid' }, { ...good, partition: 1 }, good];
    const ddl = 'topic STRING, partition INT, key STRING, value STRING';
    const letters = await send(ddl, rows, { markerTopic: topic.name }, { deadLetters: true });
    expect(letters.map(({ reason }) => reason)).toEqual([
      expect.stringContaining('without key'),
      expect.stringContaining('cannot be the name of a topic'),
      expect.stringContaining('has no partition 1'),
    ]);
    expect(await consumed(topic, 2)).toHaveLength(2);
  });
});

describe('exactly once', () => {
  test('a repeated batch is skipped and gives the receipt that was committed, also when it was empty', async () => {
    const { writer, ids } = await lane();
    const sealed = (receipt) => ({ seal: async () => receipt });
    expect(await writer()(0, [1], sealed('first'))).toEqual({ receipt: 'first' });
    expect(await writer()(0, [2], sealed('second'))).toEqual({ receipt: 'first' });
    await writer()(1, []);
    await writer()(1, [3]);
    expect(await writer()(0, [4])).toEqual({ receipt: '' });
    await writer()(0, [5], { lane: 'other' });
    await writer()(0, [6], { queryId: runtime.uniqueId() });
    expect(await ids(3)).toEqual([1, 5, 6]);
  });

  test('a warm producer neither initialises nor reads the marker, and recovers when it was fenced', async () => {
    const { writer, ids } = await lane();
    const warm = writer();
    await warm(0, [0]);
    const requests = watchRequests();
    await warm(1, [1]);
    expect([...new Set(requests)].sort()).toEqual([
      'AddOffsetsToTxn',
      'AddPartitionsToTxn',
      'EndTxn',
      'Produce',
      'TxnOffsetCommit',
    ]);
    await writer()(2, [2]);
    await warm(2, [-2]);
    await warm(3, [3]);
    expect(await ids(4)).toEqual([0, 1, 2, 3]);
  });

  test.each(['Produce', 'TxnOffsetCommit', 'EndTxn'])(
    'a writer that is paused before %s changes nothing',
    async (step) => {
      const { writer, ids } = await lane();
      let rival = null;
      watchRequests(async (name, send) => {
        if (name === step && !rival) {
          rival = writer()(0, [1]);
          await rival;
        }
        return send();
      });
      await expect(writer()(0, [-1])).rejects.toMatchObject({ code: 'SINK_FAILED', retryable: true });
      await writer()(0, [-2]);
      await writer()(1, [2]);
      expect(await ids(2)).toEqual([1, 2]);
    },
  );

  test('a request that is lost before or after its effect leaves each batch once', async () => {
    const { writer, ids } = await lane();
    const steps = [
      'InitProducerId',
      'OffsetFetch',
      'AddPartitionsToTxn',
      'Produce',
      'AddOffsetsToTxn',
      'TxnOffsetCommit',
      'EndTxn',
    ];
    const faults = steps.flatMap((step) => [false, true].map((arrives) => ({ step, arrives })));
    let fault = null;
    watchRequests(async (name, send) => {
      if (name !== fault?.step) return send();
      if (fault.arrives) await send();
      fault = null;
      throw new ConnectionLost('the connection dropped');
    });
    for (const [batchId, next] of faults.entries()) {
      fault = next;
      await writer()(batchId, [batchId]);
      expect(fault).toBeNull();
    }
    expect(await ids(faults.length)).toEqual(numbers(0, faults.length));
  });

  test.each(['Produce', 'TxnOffsetCommit'])(
    'after a %s with no answer, a new epoch ends the transaction, and not an abort',
    async (step) => {
      const { writer, ids } = await lane();
      let failures = 1;
      const requests = watchRequests((name, send) =>
        name === step && failures-- > 0 ? Promise.reject(new ConnectionLost('the connection dropped')) : send(),
      );
      await writer()(0, [1]);
      const after = requests.slice(requests.indexOf(step));
      expect(after.find((name) => name === 'InitProducerId' || name === 'EndTxn')).toBe('InitProducerId');
      expect(await ids(1)).toEqual([1]);
    },
  );

  test('records that were appended and then reported as timed out are not appended again', async () => {
    const { writer, ids } = await lane();
    let failures = 1;
    watchRequests(async (name, send) => {
      const result = await send();
      if (name === 'Produce' && failures-- > 0) throw new BrokerError(7, 'a partition');
      return result;
    });
    await writer()(0, [1, 2]);
    expect(await ids(2)).toEqual([1, 2]);
  });

  test("a failed batch is aborted at once, and does not hold up the topic's readers", async () => {
    const { topic, writer, ids } = await lane();
    await expect(writer()(0, [-1], { seal: () => Promise.reject(new Error('no')) })).rejects.toThrow('no');
    await topic.produce(['{"id":1}']);
    expect(await ids(1)).toEqual([1]);
  });

  test('an absent marker is not trusted for a plan older than the retention', async () => {
    const { writer, ids } = await lane();
    const longAgo = { batchTimeMs: Date.now() - 8 * 86_400_000 };
    await expect(writer()(0, [-1], longAgo)).rejects.toMatchObject({ code: 'MARKER_LOST' });
    await writer()(0, [0]);
    await writer()(1, [1], longAgo);
    expect(await ids(2)).toEqual([0, 1]);
  });

  test('the marker is a group offset with a format version, and a newer one is refused', async () => {
    const { topic, writer, group } = await lane();
    await writer()(5, [1], { seal: async () => 'receipt' });
    const admin = await kafkajsClient(kafka, 'admin');
    await vi.waitFor(async () => {
      const [{ partitions }] = await admin.fetchOffsets({ groupId: group, topics: [topic.name] });
      expect(partitions).toEqual([{ partition: 0, offset: '5', metadata: '{"v":1,"receipt":"receipt"}' }]);
    }, 10_000);
    watchRequests(async (name, send) => (name === 'OffsetFetch' ? { ...(await send()), metadata: '{"v":2}' } : send()));
    await expect(writer()(6, [2])).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  });
});
