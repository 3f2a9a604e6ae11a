import { describe, expect, test } from 'vitest';
import { flights } from '../../functions/flights.ts';
import { consoleSink } from '../../lib/connectors/console/index.ts';
import { fileSink, fileSource, fileTable } from '../../lib/connectors/files/index.ts';
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { mysqlSink, mysqlSource, mysqlTable } from '../../lib/connectors/mysql/index.ts';
import { agg, format, processingTimeWindow, readStream, schema, secret, window } from '../../lib/index.ts';
import { kafkaEvent, testStream } from '../../lib/testing/index.ts';

const Order = schema('id INT, at TIMESTAMP');
const SETTINGS = { name: 'orders', checkpointLocation: 'dynamodb://checkpoints', stateLocation: 's3://state' };
const url = secret('shop/mysql-url');
const pushed = () => readStream(kafkaSource({ subscribe: 'orders', delivery: 'push', schema: Order }));
const pulled = (more) =>
  readStream(kafkaSource({ subscribe: 'orders', brokers: ['127.0.0.1:1'], schema: Order, ...more }));
const lake = () => fileSink({ name: 'lake', path: 's3://lake/orders', format: 'parquet' });
const db = () => mysqlSink({ name: 'db', url, table: 'orders' });
const deadLetters = fileSink({ name: 'dead', path: 's3://lake/dead', format: 'json' });
const minute = (n) => new Date(Date.UTC(2026, 0, 1, 0, n));
const order = (id, n = 0) => ({ id, at: minute(n) });
const failureOf = (...given) => testStream(...given).then(expect.unreachable, (error) => error.message);

const plain = pulled().writeStream(SETTINGS).to(lake(), db());

describe('a script', () => {
  test.each(['after plan', 'before sink db', 'after sink db', 'before commit', 'after commit'])(
    'finds each row once after a crash %s',
    (point) => {
      const holdsIt = !['after plan', 'before sink db'].includes(point);
      return testStream(plain, (script) =>
        script
          .addData([order(1)])
          .crash(point)
          .expectRows('db', holdsIt ? [order(1)] : [])
          .addData([order(2)])
          .restart()
          .run()
          .expectRows('db', [order(1), order(2)])
          .expectRows('lake', [order(2), order(1)]),
      );
    },
  );

  test.each([
    ['before commit', [0, 0]],
    ['after commit', [0]],
  ])('runs a callback for the batches that a crash %s leaves', async (point, expected) => {
    const batchIds = [];
    const query = pulled()
      .writeStream(SETTINGS)
      .foreachBatch((_, batchId) => batchIds.push(batchId));
    await testStream(query, (script) =>
      script
        .addData([order(1)])
        .crash(point)
        .restart()
        .run(),
    );
    expect(batchIds).toEqual(expected);
  });

  test('shows the repeats that an at-least-once sink would have', () =>
    testStream(pulled().writeStream(SETTINGS).to(consoleSink()), (script) =>
      script
        .addData([order(1)])
        .crash('before commit')
        .restart()
        .run()
        .expectRows('console', [order(1), order(1)]),
    ));

  test('tests the deployed job, with the sinks of its foreachBatch and its own decoding', () => {
    const env = new Proxy(
      { KAFKA_AUTH: 'plaintext', KAFKA_BROKERS: '127.0.0.1:1', SINKS: 'lake,db,alerts' },
      {
        get: (given, name) => given[name] ?? 'flights',
      },
    );
    const flight = (delay) => ({ delay, distance: 1, origin: 'SFO', destination: 'LAX' });
    const row = (delay) => ({ ...flight(delay), departed: new Date('2001-01-02T03:04Z'), day: '2001-01-02' });
    const event = kafkaEvent(
      'flights',
      [5, 20].map((delay, partition) => ({ partition, value: { ...flight(delay), date: '2001/01/02 03:04' } })),
    );
    return testStream(flights('push', env), (script) =>
      script
        .addEvent(event)
        .crash('after sink alerts')
        .restart()
        .addEvent(event)
        .run()
        .expectRows('db', [row(5), row(20)])
        .expectRows('alerts', [row(20)]),
    );
  });

  test.each([
    ['pushed partitions', pushed, [0, 0, 0]],
    ['shards', () => pulled({ shards: 2 }), [0, 0]],
  ])('keeps a lane for each of its %s', async (_, stream, expected) => {
    const batchIds = [];
    const query = stream()
      .writeStream(SETTINGS)
      .foreachBatch((batch, batchId) => {
        batchIds.push(batchId);
        return batch.writeTo(format('json').option('path', 's3://lake/orders'));
      });
    await testStream(query, (script) =>
      [0, 1, 2]
        .reduce((before, id) => before.addData([order(id)], id), script)
        .run()
        .run()
        .expectRows('json', [order(0), order(1), order(2)]),
    );
    expect(batchIds).toEqual(expected);
  });

  test('closes a window by the watermark, with state that survives a crash', () => {
    const query = pulled()
      .withWatermark('at', '1 minute')
      .groupBy(window('at', '10 minutes'))
      .agg({ n: agg.count() })
      .writeStream({ ...SETTINGS, lateRows: db() })
      .to(lake());
    return testStream(query, (script) =>
      script
        .addData([order(1, 1), order(2, 2)])
        .crash('before commit')
        .restart()
        .run()
        .expectRows('lake', [])
        .addData([order(3, 11)])
        .run()
        .addData([order(4, 3)])
        .run()
        .expectRows('lake', [{ window_start: minute(0), window_end: minute(10), n: 2n }])
        .expectRows('db', [order(4, 3)]),
    );
  });

  test('moves time only by advanceClock, from startTime', () =>
    testStream(
      pulled().groupBy(processingTimeWindow('5 minutes')).agg({ n: agg.count() }).writeStream(SETTINGS).to(lake()),
      (script) =>
        script
          .addData([order(1)])
          .crash('after plan')
          .restart()
          .advanceClock('4 minutes')
          .run()
          .expectRows('lake', [])
          .advanceClock('1 minute')
          .run()
          .expectRows('lake', [{ window_start: minute(20), window_end: minute(25), n: 1n }]),
      { startTime: minute(20) },
    ));

  test('expects dead letters in any order', () =>
    testStream(
      pulled()
        .writeStream({ ...SETTINGS, deadLetters })
        .to(lake()),
      (script) =>
        script
          .addData([order('one'), order(2), order('three')])
          .run()
          .expectDeadLetters([{ stage: 'decode' }, { origin: 'partition 0, row 0', reason: /"one"/ }])
          .expectRows('lake', [order(2)]),
    ));

  test('expects a failure, and goes on after a redeploy', () => {
    const mapping = (change) => pulled().map(change).writeStream(SETTINGS).to(lake());
    return testStream(
      mapping(() => expect.unreachable('no price')),
      (script) =>
        script
          .addData([order(1)])
          .expectFailure('BAD_RECORD')
          .expectFailure(/no price/)
          .restart(mapping((row) => row))
          .run()
          .expectRows('lake', [order(1)]),
    );
  });

  test('joins the given tables, in the plan and in foreachBatch', () => {
    const names = fileTable({ format: 'csv', path: 's3://lookup/names', schema: schema('id INT, name STRING') });
    const query = readStream(fileSource({ format: 'csv', path: 's3://in/orders', schema: Order }))
      .join(names, { on: 'id' })
      .writeStream(SETTINGS)
      .foreachBatch((batch) => batch.join(mysqlTable({ url, table: 'zones' }), { on: 'name' }).writeTo(db()));
    const tables = {
      id: { rows: [{ id: 1, name: 'north' }] },
      name: { rows: [{ name: 'north', zone: 7 }], schema: schema('name STRING, zone INT') },
    };
    return testStream(
      query,
      (script) =>
        script
          .addData([order(1), order(2)])
          .run()
          .expectRows('db', [{ ...order(1), name: 'north', zone: 7 }]),
      { tables },
    );
  });

  test('asks for the schema of a source that would ask its server', async () => {
    const query = readStream(mysqlSource({ url: 'mysql://127.0.0.1:1/shop', table: 'orders', idColumn: 'id' }))
      .writeStream(SETTINGS)
      .to(lake());
    const write = (script) =>
      script
        .addData([order(1)])
        .run()
        .expectRows('lake', [order(1)]);
    expect(await failureOf(query, write)).toMatch(/Give testStream their schema.*reaches no server/);
    await testStream(query, write, { schema: Order });
  });
});

describe('a failure', () => {
  const fed = (script) => script.addData([order(1)]);

  test('prints the difference, and the script with its step marked', async () => {
    const message = await failureOf(plain, (script) =>
      fed(script)
        .run()
        .expectRows('db', [order(2)])
        .restart(),
    );
    expect(message).toMatchInlineSnapshot(`
      "Step 3 failed: The sink db holds other rows.
        missing: {"at":"2026-01-01T00:00:00.000Z","id":2}
        unexpected: {"at":"2026-01-01T00:00:00.000Z","id":1}

         addData([{"id":1,"at":"2026-01-01T00:00:00.000Z"}])
         run()
      => expectRows("db", [{"id":2,"at":"2026-01-01T00:00:00.000Z"}])
         restart()
      "
    `);
  });

  test.each([
    [
      'a row that is expected twice',
      (s) =>
        fed(s)
          .run()
          .expectRows('db', [order(1), order(1)]),
      /missing/,
    ],
    ['a misspelt sink', (s) => fed(s).run().expectRows('lakes', []), /no sink named lakes.*"lake"/],
    ['a crash point that is never reached', (s) => fed(s).crash('after sink bd'), /never got.*after sink db/],
    ['a crash with no data', (s) => s.crash('before commit'), /No batch ran/],
    ['a run with no process', (s) => fed(s).crash('after plan').run(), /Add restart/],
    ['a failure that does not come', (s) => fed(s).expectFailure('BAD_RECORD'), /did not fail/],
    ['another failure', (s) => s.addData([order('x')]).expectFailure('SINK_FAILED'), /another way, with BAD_RECORD/],
    ['a failure before the crash', (s) => s.addData([order('x')]).crash('before commit'), /does not fit INT/],
    ['dead letters with no sink', (s) => s.expectDeadLetters([]), /no deadLetters/],
    ['a script that is not returned', () => undefined, /no steps/],
    ['both kinds of input', (s) => fed(s).addEvent(kafkaEvent('orders', [])), /not both/],
    ['an event for a pulled source', (s) => s.addEvent(kafkaEvent('orders', [])).run(), /pulls its input/],
  ])('is reported for %s', async (_, write, pattern) => {
    expect(await failureOf(plain, write)).toMatch(pattern);
  });

  test('lists the dead letters that differ', async () => {
    const query = pushed()
      .writeStream({ ...SETTINGS, deadLetters })
      .to(lake());
    const message = await failureOf(query, (script) =>
      script
        .addEvent(kafkaEvent('orders', [{ value: '{' }]))
        .run()
        .expectDeadLetters([{ stage: /map/ }]),
    );
    expect(message).toMatch(/missing: { stage: \/map\/ }\n {2}unexpected: { stage: "decode".* raw: "{" }/);
  });

  test('names the option for a table that was not given', async () => {
    const query = pulled()
      .join(mysqlTable({ url, table: 'zones' }), { on: 'id' })
      .writeStream(SETTINGS)
      .to(lake());
    expect(await failureOf(query, (script) => script.run())).toMatch(/tables: { "id"/);
  });
});
