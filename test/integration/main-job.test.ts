import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { mskEvent } from '../../scripts/demo/records.ts';
import { serveSecrets } from '../../scripts/demo/secrets-server.ts';
import { bundleHere, jobOn, sandboxFor, writeFiles } from '../deploy/helpers.ts';
import { tempFolder, topicOf } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { eventFor, expectEachFlightOnce, functionFor, parquetRows, useMainJob } from './main-job-helpers.ts';

const { services, python } = await useMainJob();
const SLOW = { timeout: 300_000 };
const rowsIn = (...results) =>
  results.flatMap(({ batches }) => batches).reduce((sum, { inputRows }) => sum + inputRows, 0);

test.for(['pull', 'push'])('the bundled %s handler brings each flight to each sink once', SLOW, async (delivery) => {
  const job = await jobOn(services, delivery);
  const sandbox = sandboxFor(await bundleHere(join(ROOT, `functions/flights-${delivery}/handler.ts`)), job.env);
  for (const from of [0, 10_000])
    expect(rowsIn(await sandbox.invoke(await eventFor(job, from, from + 10_000)))).toBe(10_000);
  expect(await sandbox.invoke({})).toMatchObject({ status: 'idle' });
  await expectEachFlightOnce(job, python);
  expect(sandbox.log).not.toContain(services.mariadb.password);
});

test('redelivery that is the same, shorter, longer, overlapping or concurrent adds no row twice', SLOW, async () => {
  const job = await jobOn(services, 'push');
  const [one, other] = [functionFor(job), functionFor(job)];
  const deliver = async (to, from, end) => rowsIn(await to.invoke(await eventFor(job, from, end)));
  expect(await deliver(one, 0, 4000)).toBe(4000);
  expect(await deliver(other, 0, 4000)).toBe(0);
  expect(await deliver(other, 0, 1001)).toBe(0);
  expect(await deliver(other, 0, 6001)).toBe(2001);
  expect(await deliver(one, 5000, 9000)).toBe(2999);
  const racing = await Promise.all([
    deliver(one, 9000, 15_000),
    deliver(other, 9000, 20_000),
    deliver(one, 8000, 12_001),
  ]);
  expect(racing.reduce((sum, rows) => sum + rows)).toBe(11_000);
  await expectEachFlightOnce(job, python);
});

test('ticks that overlap share the work, and warm connections that have died are replaced', SLOW, async () => {
  const sockets = [];
  const note = ({ socket }) => sockets.push(socket);
  subscribe('net.client.socket', note);
  onTestFinished(() => void unsubscribe('net.client.socket', note));
  const job = await jobOn(services, 'pull');
  const [one, other] = [functionFor(job), functionFor(job)];
  await eventFor(job, 0, 5000);
  expect(rowsIn(...(await Promise.all([one.invoke({}), other.invoke({}), one.invoke({})])))).toBe(5000);
  expect(rowsIn(await one.invoke(await eventFor(job, 5000, 10_000)))).toBe(5000);

  // As after a freeze: each connection looks open, and is reset when it is next used.
  await eventFor(job, 10_000, 15_000);
  const resetPorts = new Set();
  for (const socket of sockets) {
    const port = socket.remotePort;
    socket._write = socket._writev = (...args) => {
      resetPorts.add(port);
      args.at(-1)(Object.assign(new Error('write ECONNRESET'), { code: 'ECONNRESET' }));
    };
  }
  expect(rowsIn(await one.invoke({}))).toBe(5000);
  expect([...resetPorts]).toEqual(
    expect.arrayContaining([services.mariadb.port, Number(services.kafka.brokers[0].split(':')[1])]),
  );

  const sessions = await job.database.query(
    'SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()',
  );
  expect(sessions).not.toEqual([]);
  await job.database.query(sessions.map(({ id }) => `KILL ${id};`).join(''));
  expect(rowsIn(await one.invoke(await eventFor(job, 15_000, 20_000)))).toBe(5000);
  await expectEachFlightOnce(job, python);
});

// test/deploy/adopt.test.ts compiles the same file.
test("the manual's first example runs as written, with only its addresses changed", SLOW, async () => {
  const job = await jobOn(services, 'push');
  const secrets = await serveSecrets(new Map([['shop/mysql-url', job.database.url]]));
  onTestFinished(secrets.close);
  const source = readFileSync(join(import.meta.dirname, 'fixtures/orders.ts'), 'utf8')
    .replace('b-1.example:9092', job.env.KAFKA_BROKERS)
    .replace('s3://shop-lake', job.lake.url)
    .replace('s3://shop-state', `s3://${job.env.STATE_BUCKET}`)
    .replace('dynamodb://checkpoints', `dynamodb://${job.env.CHECKPOINT_TABLE}`)
    .replace('large-orders', job.alertTopic);
  const built = await bundleHere(join(writeFiles(tempFolder(), { 'orders.ts': source }), 'orders.ts'));
  const sandbox = sandboxFor(built, { ...job.env, AWS_ENDPOINT_URL_SECRETS_MANAGER: secrets.endpoint });
  const orders = [
    '{"id":9007199254740993,"customer":" north ","amount":1234567890.12,"placedAt":"2026-01-15T23:30:00.000001-02:00"}',
    '{"id":2,"customer":"south","amount":0,"placedAt":"2026-01-15T10:00:00Z"}',
    '{"id":3,"customer":"west","amount":19.90,"placedAt":"2026-01-15T11:00:00Z"}',
  ];
  const event = mskEvent(
    'orders',
    orders.map((value, offset) => ({ partition: 0, offset, key: '', value })),
  );
  expect([(await sandbox.invoke(event)).status, (await sandbox.invoke(event)).status]).toEqual(['committed', 'idle']);

  expect(await job.database.query('SELECT * FROM orders ORDER BY id')).toEqual([
    { id: '3', customer: 'west', amount: '19.90', placedAt: '2026-01-15 11:00:00.000000', day: '2026-01-15' },
    {
      id: '9007199254740993',
      customer: 'north',
      amount: '1234567890.12',
      placedAt: '2026-01-16 01:30:00.000001',
      day: '2026-01-16',
    },
  ]);
  expect(await parquetRows(python, job.lake, 'orders/')).toMatchObject([
    { customer: 'west', amount: '19.90', day: '2026-01-15' },
    { customer: 'north', amount: '1234567890.12', day: '2026-01-16' },
  ]);
  await expect
    .poll(() => topicOf(job.kafka, job.alertTopic).consume(), { timeout: 20_000 })
    .toMatchObject([{ key: 'north', value: expect.stringContaining('"id":9007199254740993,') }]);
});
