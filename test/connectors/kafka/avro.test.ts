import { describe, expect, test } from 'vitest';
import { kafkaSink } from '../../../lib/connectors/kafka/index.ts';
import { readStream, timestampFromMicros, timestampToMicros } from '../../../lib/index.ts';
import { avscType, framed, record, startRegistry } from '../../formats/avro/support.ts';
import { createTopic, useService } from '../../services/index.ts';
import { SETTINGS, sourceOf, world } from '../../support/harness.ts';
import { consumed, pushed, reader } from './support.ts';

const V1 = record({ id: 'int' });
const V2 = record({ note: 'string', id: 'long' });
const bare = (schema, value) => avscType(schema).toBuffer(value);

const reading = (options) =>
  reader(
    { subscribe: 'orders', delivery: 'push', valueFormat: 'avro', schema: 'id BIGINT, note STRING', ...options },
    { deadLetters: true },
  );

describe('reading', () => {
  test('records of several schema versions fill the same columns, and each schema is fetched once', async () => {
    const registry = await startRegistry();
    const [old, current] = [registry.add('orders-value', V1), registry.add('orders-value', V2)];
    const values = [framed(old, bare(V1, { id: 1 })), framed(current, bare(V2, { id: 9023393775362049n, note: '😀' }))];
    const query = reading({ schemaRegistryUrl: registry.url });
    await query.push([...values, ...values].map((value, offset) => pushed(offset, { value })));
    expect(query.rows().slice(2)).toEqual([
      { id: 1n, note: null },
      { id: 9023393775362049n, note: '😀' },
    ]);
    expect(registry.requests).toHaveLength(2);
  });

  test('an unknown id, another kind of schema and a missing prefix are bad records', async () => {
    const registry = await startRegistry();
    const values = [
      framed(99, bare(V1, { id: 1 })),
      framed(registry.add('s', {}, { schemaType: 'JSON' }), Buffer.from('{}')),
      '{"id":1}',
    ];
    const query = reading({ schemaRegistryUrl: registry.url });
    await query.push(values.map((value, offset) => pushed(offset, { value })));
    expect(query.letters().map(({ reason }) => reason)).toEqual([
      'the schema registry has no schema 99',
      'schema 1 is JSON, not Avro',
      expect.stringContaining("does not start as Confluent's Avro does"),
    ]);
  });

  test('an outage, a refused login and a wrong URL fail the batch, and make no dead letter', async () => {
    const registry = await startRegistry({ authorization: `Basic ${btoa('user:p@ss word')}` });
    const event = [pushed(0, { value: framed(registry.add('s', V1), bare(V1, { id: 1 })) })];
    const query = reading({ schemaRegistryUrl: registry.url, schemaRegistryAuth: 'user:p@ss word' });
    registry.failure = 503;
    await expect(query.push(event)).rejects.toMatchObject({ code: 'SOURCE_FAILED', retryable: true });
    registry.failure = undefined;
    await expect(query.push(event, { schemaRegistryAuth: 'user:wrong' })).rejects.toThrow('HTTP 401');
    await expect(query.push(event, { schemaRegistryUrl: `${registry.url}/wrong` })).rejects.toThrow('HTTP 404');
    const inUrl = registry.url.replace('//', '//user:p%40ss%20word@');
    await query.push(event, { schemaRegistryUrl: inUrl, schemaRegistryAuth: undefined });
    expect([query.ids(), query.letters()]).toEqual([[1n], []]);
  });

  test('a schema may refer to others', async () => {
    const registry = await startRegistry({ authorization: 'Bearer some-token' });
    registry.add('money', record({ cents: 'int' }, 'shop.Money'));
    const references = [{ name: 'shop.Money', subject: 'money', version: 1 }];
    const id = registry.add('orders-value', record({ price: 'Money' }, 'shop.Order'), { references });
    const query = reading({
      schemaRegistryUrl: registry.url,
      schemaRegistryToken: 'some-token',
      schema: 'price STRUCT<cents: INT>',
    });
    await query.push([pushed(0, { value: framed(id, bare('int', 250)) })]);
    expect(query.rows()).toEqual([{ price: { cents: 250 } }]);
  });

  test("reads events that Lambda's registry support has handled, in both of its formats", async () => {
    const registry = await startRegistry();
    const valueSchemaMetadata = { dataFormat: 'AVRO', schemaId: String(registry.add('s', V1)) };
    const query = reading({ schemaRegistryUrl: registry.url });
    await query.push([pushed(0, { value: bare(V1, { id: 1 }), valueSchemaMetadata })]);
    await query.push([pushed(1, { value: '{"id":2}', valueSchemaMetadata })], {
      valueFormat: 'json',
      schemaRegistryUrl: undefined,
    });
    const fromGlue = pushed(2, {
      value: bare(V1, { id: 3 }),
      valueSchemaMetadata: { dataFormat: 'AVRO', schemaId: 'a-b-c' },
    });
    await expect(query.push([fromGlue])).rejects.toThrow('not Avro from a Confluent registry');
    await query.push([fromGlue], { avroSchema: JSON.stringify(V1), schemaRegistryUrl: undefined });
    await query.push([{ ...fromGlue, offset: 3, value: btoa('{"id":4}') }]);
    expect(query.ids()).toEqual([1n, 2n, 3n, 4n]);
  });
});

describe('writing', () => {
  const kafka = useService('kafka');
  const write = (ddl, rows, options) =>
    world().tick(
      readStream(sourceOf(ddl, rows))
        .writeStream(SETTINGS)
        .to(kafkaSink({ name: 'out', brokers: kafka.brokers, valueFormat: 'avro', ...options })),
    );

  test("rows and tombstones make the round trip exactly, under Confluent's subjects", async () => {
    const [registry, topic] = [await startRegistry(), await createTopic(kafka)];
    const ddl = 'id BIGINT NOT NULL, sum DECIMAL(29,9), at TIMESTAMP';
    const row = { id: 9023393775362049n, sum: '-12345678901234567890.123456789', at: timestampFromMicros(1n) };
    const avro = { schemaRegistryUrl: registry.url, keyFormat: 'avro', valueFormat: 'avro' };
    await write(ddl, [row], { ...avro, topic: topic.name, key: 'id', avroRecordName: 'shop.Order' });
    await write('id BIGINT, gone STRING', [{ id: row.id }], { ...avro, topic: topic.name, key: 'id', value: 'gone' });
    await consumed(topic, 2);
    expect(registry.schemas.slice(0, 2)).toMatchObject([
      { subject: `${topic.name}-key`, schema: '"long"' },
      { subject: `${topic.name}-value`, schema: expect.stringContaining('"name":"shop.Order"') },
    ]);
    const query = reader({
      ...{ ...avro, brokers: kafka.brokers, subscribe: topic.name, startingOffsets: 'earliest' },
      ...{ schema: ddl, keySchema: 'id BIGINT NOT NULL', deleteColumn: 'gone' },
    });
    await query.run();
    expect(query.rows()).toEqual([
      { ...row, gone: false },
      { id: row.id, sum: null, at: null, gone: true },
    ]);
    expect(timestampToMicros(query.rows()[0].at)).toBe(1n);
  });

  test('a schema that the registry finds incompatible, or does not have, stops the sink', async () => {
    const [registry, topic] = [await startRegistry(), await createTopic(kafka)];
    const options = { topic: topic.name, schemaRegistryUrl: registry.url };
    await expect(write('id INT', [{ id: 1 }], { ...options, autoRegisterSchemas: false })).rejects.toThrow(
      "does not have the rows' schema",
    );
    registry.failure = 409;
    await expect(write('id INT', [{ id: 1 }], options)).rejects.toMatchObject({ code: 'SINK_MISMATCH' });
    expect(await topic.consume()).toEqual([]);
  });
});
