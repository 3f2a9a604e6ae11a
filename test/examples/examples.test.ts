import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { describe, expect, test, vi } from 'vitest';
import redisProvider from '../../examples/redis/redis-sink.ts';
import { MAIN, millrace, project, SLOWLY, startMillrace, startNode, tableRows } from '../cli/millrace.ts';
import { createDatabase, createTopic, run, tempFolder, uniqueName, useService, useTool } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';

const example = (name) => join(ROOT, 'examples', name);
const counting = (length) => Array.from({ length }, (_, index) => index);

/** For an example that writes beside its own file. */
function copyOf(name) {
  const folder = tempFolder();
  for (const part of ['in', 'pipeline.yaml'])
    cpSync(example(`${name}/${part}`), join(folder, part), { recursive: true });
  return folder;
}

async function duck(sql) {
  const database = await DuckDBInstance.create(':memory:', { threads: '1' });
  const rows = (await (await database.connect()).runAndReadAll(sql)).getRowsJson();
  database.closeSync();
  return rows;
}

async function runUntil(args, options, condition) {
  const { child, ended } = startMillrace(['run', ...args], options);
  await Promise.race([vi.waitFor(condition, SLOWLY), ended]);
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ status: 0 });
}

test('a CSV folder becomes partitioned Parquet', async () => {
  const folder = copyOf('csv-to-parquet');
  expect(await millrace(['run', join(folder, 'pipeline.yaml'), '--available-now'])).toMatchObject({
    status: 0,
    stdout: '',
  });
  expect(await duck(`SELECT day, customer, amount FROM '${folder}/out/*/*.parquet' ORDER BY id`)).toEqual([
    ['2026-03-01', 'Acme, Inc.', '19.90'],
    ['2026-03-01', 'Northwind', '250.00'],
    ['2026-03-02', 'Contoso', '7.25'],
  ]);
});

test('hourly windows are written when they close, and the bad record is a dead letter', async () => {
  const folder = copyOf('delays');
  expect(await millrace(['run', join(folder, 'pipeline.yaml'), '--available-now'])).toMatchObject({ status: 0 });
  expect(await duck(`SELECT origin, hour(window_start), n FROM '${folder}/out/origin=*/*.json' ORDER BY ALL`)).toEqual([
    ['JFK', '8', '1'],
    ['JFK', '9', '1'],
    ['SFO', '8', '2'],
  ]);
  expect(await duck(`SELECT raw FROM '${folder}/dead/*.json'`)).toEqual([['2026-03-02T08:58:00Z,JFK,unknown,398.00']]);
});

test('a custom source is read in bounded batches', async () => {
  const { stdout } = await millrace(['run', example('custom-source.ts'), '--available-now'], { cwd: tempFolder() });
  expect(stdout.match(/Batch: \d+/g)).toHaveLength(3);
  expect(tableRows(stdout).filter(([n]) => n !== 'n')).toEqual(counting(10).map((n) => [`${n}`, `${n * n}`]));
});

test('three million flights are filtered to JSON in under 1 GB', { timeout: 180_000 }, async () => {
  const folder = tempFolder();
  const probe = join(folder, 'probe.cjs');
  writeFileSync(probe, "process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))");
  const env = { CHECKPOINT: join(folder, 'checkpoint'), OUT: join(folder, 'out') };
  const args = ['--require', probe, MAIN, 'run', example('flights-to-json.yaml'), '--available-now'];
  const { status, stderr } = await startNode(args, { env }).ended;
  expect([status, stderr]).toEqual([0, expect.stringMatching(/^peak \d+\n$/)]);
  expect(Number(stderr.slice('peak'.length)) * 1024).toBeLessThan(1e9);
  expect(await duck(`SELECT count(*), sum(delay) FROM '${folder}/out/*.json'`)).toEqual([['626590', '31048938']]);
});

describe('with MySQL', () => {
  const mariadb = useService('mariadb');

  test("rate goes to a new table through format('mysql'), each value once", async () => {
    const database = await createDatabase(mariadb);
    const { host, port, user, password } = mariadb;
    const env = { MYSQL_ADDRESS: `${host}:${port}/${database.name}`, MYSQL_USER: user, MYSQL_PASSWORD: password };
    const values = async () =>
      (await database.query('SELECT value FROM ticks ORDER BY value')).map((row) => +row.value);
    await runUntil([example('rate-to-mysql.ts')], { cwd: tempFolder(), env }, async () =>
      expect((await values()).length).toBeGreaterThan(0),
    );
    const written = await values();
    expect(written).toEqual(counting(Math.max(10, written.length)));
  });

  test('a table goes to the console, 100 rows a batch', async () => {
    const database = await createDatabase(mariadb);
    await database.query('CREATE TABLE orders (id INT PRIMARY KEY); INSERT INTO orders SELECT seq FROM seq_1_to_250');
    const env = { MYSQL_URL: database.url, CHECKPOINT: tempFolder() };
    const { stdout } = await millrace(['run', example('mysql-to-console.yaml'), '--available-now'], { env });
    const batches = stdout
      .split('Batch: ')
      .slice(1)
      .map((text) => tableRows(text).slice(1).map(Number));
    expect(batches.map((rows) => rows.length)).toEqual([100, 100, 50]);
    expect(batches.flat()).toEqual(counting(250).map((n) => n + 1));
  });

  test("a batch write replaces a table's rows", async () => {
    const database = await createDatabase(mariadb);
    await database.query("CREATE TABLE prices (sku TEXT, price DECIMAL(8,2)); INSERT INTO prices VALUES ('old', 1)");
    const folder = project({ 'in/a.csv': 'sku,price\nA-1,9.99\nB-2,120.00\n' });
    const write = startNode([example('batch-overwrite.ts'), join(folder, 'in')], { env: { MYSQL_URL: database.url } });
    expect(await write.ended).toMatchObject({ status: 0, stderr: '' });
    expect(await database.query('SELECT * FROM prices ORDER BY sku')).toEqual([
      { sku: 'A-1', price: '9.99' },
      { sku: 'B-2', price: '120.00' },
    ]);
  });
});

describe('with Kafka', () => {
  const kafka = useService('kafka');

  test('rate goes to a topic as JSON', async () => {
    const topic = await createTopic(kafka, { partitions: 1 });
    const env = { KAFKA_BROKERS: String(kafka.brokers), TOPIC: topic.name, CHECKPOINT: tempFolder() };
    await runUntil([example('rate-to-kafka.yaml')], { env }, async () => expect(await topic.consume()).not.toEqual([]));
    const rows = (await topic.consume()).map(({ value }) => JSON.parse(value));
    expect(rows).toEqual(
      counting(Math.max(10, rows.length)).map((value) => ({ value, timestamp: expect.stringMatching(/^20.*Z$/) })),
    );
  });
});

describe('with Redis', () => {
  const redis = useService('redis');
  const cli = useTool('redis-cli');
  const itemsOf = async (list) =>
    (await run(cli, ['-u', redis.url, 'LRANGE', list, '0', '-1'])).split('\n').filter(Boolean).map(JSON.parse);

  test('the custom sink runs as a format in YAML', async () => {
    const env = { REDIS_URL: redis.url, LIST: uniqueName(), CHECKPOINT: tempFolder() };
    const result = await millrace(['run', example('redis/pipeline.yaml'), '--available-now'], { env });
    expect(result).toMatchObject({ status: 0, stderr: '' });
    expect((await itemsOf(env.LIST)).map(({ id, amount }) => [id, amount]).sort()).toEqual([
      [1, '19.90'],
      [2, '250.00'],
      [3, '7.25'],
    ]);
  });

  test('the custom sink keeps one attempt at each batch, and starts afresh for a new checkpoint', async () => {
    const list = uniqueName();
    const sink = redisProvider.sink.create({ name: 'queue', url: redis.url, list });
    const write = (batchId, rows, receipt, queryId = 'first') =>
      sink.addBatch(
        batchId,
        { collect: async () => rows },
        { queryId, lane: 'main', reveal: async (text) => text, seal: async () => receipt },
      );
    const raced = await Promise.all(['a', 'b', 'c'].map((attempt) => write(0, [attempt, attempt], attempt)));
    const winner = raced[0].receipt;
    expect(raced).toEqual([0, 1, 2].map(() => ({ receipt: winner })));
    await write(1, [], '');
    await write(1, ['late'], '');
    expect(await write(0, ['woken'], 'z')).toEqual({ receipt: '' });
    await write(0, ['fresh'], '', 'second');
    expect(await itemsOf(list)).toEqual([winner, winner, 'fresh']);
  });
});
