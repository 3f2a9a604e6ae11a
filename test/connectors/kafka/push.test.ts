import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { createTopic, useService } from '../../services/index.ts';
import { jsonIds, numbers, openTransaction, pushed, reader, sorted } from './support.ts';

const OPTIONS = { subscribe: 'orders', delivery: 'push', schema: 'id INT' };
const event = (from, to, fields) => numbers(from, to).map((offset) => pushed(offset, fields));

describe('records from the event', () => {
  test('redelivery with other boundaries adds each record once', async () => {
    const query = reader(OPTIONS);
    for (const [from, to] of [
      [10, 15],
      [10, 12],
      [10, 15],
      [13, 20],
    ]) {
      await query.push([...event(from, to), pushed(7, { partition: 1 })]);
    }
    expect(sorted(query.ids())).toEqual([7, ...numbers(10, 20)]);
  });

  test('true redelivery raises no alarm, whatever the timestamps, gaps and boundaries', async () => {
    const log = fc.array(fc.tuple(fc.integer({ min: 1, max: 3 }), fc.nat(2 ** 42)), { minLength: 1, maxLength: 12 });
    const deliveries = fc.array(fc.tuple(fc.nat(), fc.nat(5)), { maxLength: 5 });
    await fc.assert(
      fc.asyncProperty(log, deliveries, async (steps, cuts) => {
        let offset = 0;
        const records = steps.map(([step, timestamp]) => {
          offset += step;
          return pushed(offset, { timestamp });
        });
        const query = reader(OPTIONS);
        let delivered = 0;
        for (const [start, length] of [...cuts, [0, 99]]) {
          const from = start % (delivered + 1);
          await query.push(records.slice(from, from + length));
          delivered = Math.max(delivered, Math.min(records.length, from + length));
        }
        expect(query.ids()).toEqual(records.map((record) => record.offset));
      }),
      { seed: 7, numRuns: 15 },
    );
  });

  test('a planned batch is finished without its event, with every part of its records', async () => {
    const query = reader({ ...OPTIONS, metadataColumns: ['key', 'headers', 'timestamp', 'timestampType'] });
    query.breakSink();
    const record = pushed(4, { key: 'k', headers: [{ h: [-61, -87] }, { h: null }], timestampType: 'LOG_APPEND_TIME' });
    await expect(query.push([record])).rejects.toThrow('the sink is down');
    query.breakSink(false);
    await query.push(undefined);
    const headers = [
      { key: 'h', value: Buffer.from('é') },
      { key: 'h', value: null },
    ];
    expect(query.rows()).toEqual([
      { id: 4, key: Buffer.from('k'), headers, timestamp: new Date(1004), timestampType: 1 },
    ]);
  });

  test('records of a topic that is not subscribed are refused', async () => {
    await expect(reader(OPTIONS).push([pushed(0, { topic: 'other' })])).rejects.toMatchObject({
      code: 'INVALID_EVENT',
      message: expect.stringContaining('topic other, partition 0, which this source does not read'),
    });
  });

  test.each([
    ['its timestamp is later', pushed(11, { timestamp: 9999 })],
    ['a different record was committed at that offset', pushed(24, { value: '{"id":-1}' })],
    ['the lane started at offset 10', pushed(3)],
    ['no event has held that offset before', pushed(17)],
  ])('a record below the committed offset stops the lane when %s', async (reason, record) => {
    const query = reader(OPTIONS);
    await query.push(event(10, 15));
    await query.push(event(20, 25));
    await expect(query.push([record, pushed(25)])).rejects.toMatchObject({
      code: 'SOURCE_CHANGED',
      message: expect.stringContaining(reason),
    });
    expect(query.ids()).toHaveLength(10);
  });

  test('a reset accepts a recreated topic or skips ahead, and otherwise points to the consumer group', async () => {
    const query = reader(OPTIONS);
    const reset = (offset) => query.seek({ to: 'offsets', offsets: { orders: { 0: offset } } }, 'orders-0');
    await query.push(event(0, 3));
    await expect(reset(1)).rejects.toThrow('consumer group');
    await expect(query.seek({ to: 'earliest' }, 'orders-0')).rejects.toThrow('consumer group');
    await reset(-2);
    await query.push(event(0, 2, { timestamp: 9999 }));
    await reset(4);
    await query.push(event(2, 5));
    await query.push(event(0, 5));
    expect(query.ids()).toEqual([0, 1, 2, 0, 1, 4]);
  });

  test("merging offsets keeps a lane's rewind, not another lane's copy of the start", () => {
    const at = (next) => ({ v: 1, next });
    const initial = { 'orders-0': at(50), 'orders-1': at(50), 'orders-2': at(50) };
    const lanes = [
      { ...initial, 'orders-0': at(7) },
      { ...initial, 'orders-1': at(90) },
    ];
    expect(kafkaSource(OPTIONS).mergeOffsets(initial, lanes)).toEqual({
      ...initial,
      'orders-0': at(7),
      'orders-1': at(90),
    });
    expect(() => kafkaSource(OPTIONS).mergeOffsets({ 'orders-0': { v: 2 } }, [])).toThrow('format version 2');
  });
});

describe('readCommitted', () => {
  const kafka = useService('kafka');

  test('takes committed records from the brokers, and acknowledges nothing behind an open transaction', async () => {
    const topic = await createTopic(kafka);
    const [aborted, open] = [await openTransaction(kafka, topic.name), await openTransaction(kafka, topic.name)];
    await topic.produce(jsonIds(0, 2));
    await aborted.send([-1]);
    await open.send([2]);
    await aborted.abort();
    const query = reader({ ...OPTIONS, subscribe: topic.name, readCommitted: true, brokers: kafka.brokers });
    const { sleep } = query.clock;
    query.clock.sleep = async (durationMs, signal) =>
      durationMs <= 100 ? query.advance(3000) : sleep(durationMs, signal);
    const records = event(0, 4, { topic: topic.name, value: 'not what the brokers hold' });
    await expect(query.push(records)).rejects.toMatchObject({
      retryable: true,
      message: expect.stringContaining('offset 3 is not stable yet'),
    });
    expect(query.ids()).toEqual([0, 1]);
    query.clock.sleep = sleep;
    await open.commit();
    await topic.produce(jsonIds(3, 4));
    await query.push(records);
    await query.push(records);
    expect(query.ids()).toEqual([0, 1, 2]);
  });
});
