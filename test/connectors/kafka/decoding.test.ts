import { describe, expect, test } from 'vitest';
import { kafkaSink, kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { timestampToMicros } from '../../../lib/index.ts';
import { pushed, reader } from './support.ts';

const PUSH = { subscribe: 'orders', delivery: 'push' };
const decoding = (options) => reader({ ...PUSH, ...options }, { deadLetters: true });

test('JSON values stay exact', async () => {
  const query = decoding({ schema: 'id BIGINT, amount DECIMAL(29,9), at TIMESTAMP, note STRING' });
  const value =
    '{"id":9023393775362049,"amount":12345678901234567890.123456789,"at":"2024-01-01T08:00:00.000001+08:00","note":"😀"}';
  await query.push([pushed(0, { value })]);
  const [row] = query.rows();
  expect(row).toMatchObject({ id: 9023393775362049n, amount: '12345678901234567890.123456789', note: '😀' });
  expect(timestampToMicros(row.at)).toBe(1704067200000001n);
});

test('a bad record fails the batch with its place, or becomes a dead letter with its bytes', async () => {
  const records = [pushed(6, { partition: 3 }), pushed(7, { partition: 3, value: '{"id":1.7}' })];
  await expect(reader({ ...PUSH, schema: 'id INT' }).push(records)).rejects.toThrow(
    /topic orders, partition 3, offset 7 .*column "id"/,
  );
  const query = decoding({ schema: 'id INT' });
  await query.push(records);
  expect(query.ids()).toEqual([6]);
  expect(query.letters()).toMatchObject([{ origin: 'topic orders, partition 3, offset 7', raw: '{"id":1.7}' }]);
});

test("the key and the record's own parts are columns beside the value", async () => {
  const query = decoding({
    ...{ schema: 'id INT', keyFormat: 'text', keySchema: 'customer BIGINT NOT NULL' },
    metadataColumns: { from: 'topic', position: 'offset' },
  });
  await query.push([pushed(5, { key: '9023393775362049' }), pushed(6), pushed(7, { key: 'abc' })]);
  expect(query.rows()).toEqual([{ id: 5, customer: 9023393775362049n, from: 'orders', position: 5n }]);
  expect(query.letters().map(({ reason }) => reason)).toEqual([
    expect.stringContaining('the record has no key'),
    expect.stringContaining('in the key, column "customer"'),
  ]);
});

test("reads a plain text value, and JSON behind a registry's prefix", async () => {
  const [text, json] = [decoding({ schema: 'line STRING', valueFormat: 'text' }), decoding({ schema: 'id INT' })];
  await text.push([pushed(0, { value: 'just words' })]);
  await json.push([pushed(0, { value: '\0\0\0\0\x07{"id":3}' })]);
  expect([text.rows(), json.rows()]).toEqual([[{ line: 'just words' }], [{ id: 3 }]]);
});

describe('tombstones', () => {
  const schema = 'id INT NOT NULL, name STRING NOT NULL';
  const records = [
    pushed(0, { key: '{"id":1}', value: '{"id":1,"name":"a"}' }),
    pushed(1, { key: '{"id":1}', value: null }),
    pushed(2, { key: '{"id":2}', value: '{"id":2,"name":"b"}' }),
  ];

  test('are bad records by default', async () => {
    await expect(reader({ ...PUSH, schema }).push(records)).rejects.toThrow(/offset 1 .*tombstone.*skipTombstones/);
  });

  test('can be skipped', async () => {
    const query = decoding({ schema, skipTombstones: true });
    await query.push(records);
    expect([query.ids(), query.letters()]).toEqual([[1, 2], []]);
  });

  test('become rows in their place, while other rows still need their columns', async () => {
    const query = decoding({ schema, keyFormat: 'json', keySchema: 'id INT NOT NULL', deleteColumn: 'gone' });
    await query.push([...records, pushed(3, { value: '{"id":3}' }), pushed(4, { value: null })]);
    expect(query.rows()).toEqual([
      { id: 1, name: 'a', gone: false },
      { id: 1, name: null, gone: true },
      { id: 2, name: 'b', gone: false },
    ]);
    expect(query.letters().map(({ reason }) => reason)).toEqual([
      expect.stringContaining('column "name"'),
      'the record has neither a key nor a value',
    ]);
  });
});

test.each([
  [{ delivery: 'pull' }, '"brokers" is required'],
  [{ readCommitted: true }, '"brokers" is required with readCommitted'],
  [{ assign: '{"orders":[0]}' }, 'exactly one of'],
  [{ startingOffsets: 'earliest' }, 'no effect when delivery is push'],
  [{ maxOffsetsPerTrigger: 5 }, 'no effect when delivery is push'],
  [{ startingOffsets: 'first' }, 'Write it as earliest, latest or'],
  [{ 'kafka.group.id': 'g' }, 'joins no consumer group'],
  [{ minPartitions: 4 }, 'Use shards'],
  [{ valueFormat: 'json' }, 'valueFormat needs a schema'],
  [{ schema: 'a INT, b INT', valueFormat: 'text' }, 'a schema of one column'],
  [{ schema: 'a INT', valueFormat: 'avro' }, 'Avro needs schemaRegistryUrl'],
  [{ schema: 'a INT', deleteColumn: 'gone' }, 'deleteColumn needs keySchema'],
  [{ schema: 'a INT', keySchema: 'a STRING', keyFormat: 'text', deleteColumn: 'gone' }, 'INT in schema and STRING'],
  [{ schema: 'topic STRING', metadataColumns: 'topic' }, 'has a column "topic" already'],
  [{ brokers: 'a:b' }, 'host:port'],
  [{ password: 'something' }, 'credentials need a saslMechanism'],
  [{ 'kafka.security.protocol': 'SASL_SSL' }, 'give saslMechanism'],
  [{ 'kafka.ssl.truststore.location': '/a.jks' }, 'Give PEM'],
])('the source refuses %j', (options, message) => {
  expect(() => kafkaSource({ ...PUSH, ...options })).toThrow(message);
});

test.each([
  [{ topic: undefined }, 'give topic'],
  [{ brokers: undefined }, '"brokers" is required'],
  [{ topicColumn: 'to' }, 'not both'],
  [{ valueFormat: 'avro' }, 'Avro needs schemaRegistryUrl'],
  [{ 'kafka.acks': '1' }, 'waits for all replicas'],
])('the sink refuses %j', (options, message) => {
  expect(() => kafkaSink({ name: 'out', brokers: '127.0.0.1:1', topic: 't', ...options })).toThrow(message);
});
