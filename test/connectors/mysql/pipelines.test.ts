import { beforeEach, expect, test } from 'vitest';
import { memorySink, memorySource } from '../../../lib/connectors/memory/index.ts';
import { mysqlSink, mysqlSource, mysqlTable } from '../../../lib/connectors/mysql/index.ts';
import { format, readStream, schema } from '../../../lib/index.ts';
import { createDatabase, tempFolder, useService } from '../../services/index.ts';
import { lines } from './support.ts';

const mariadb = useService('mariadb');
let db: Awaited<ReturnType<typeof createDatabase>>;
let settings: { name: string; checkpointLocation: string };
beforeEach(async () => {
  db = await createDatabase(mariadb);
  settings = { name: 'q', checkpointLocation: tempFolder() };
  await db.query(`CREATE TABLE people (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(9), born DATETIME);
    INSERT INTO people (name, born) VALUES ('a', '2000-01-01'), ('b', NULL), ('c', '2000-01-01')`);
});
const people = (options = {}) => readStream(mysqlSource({ url: db.url, table: 'people', ...options }));
const out = (options = {}) => mysqlSink({ name: 'db', url: db.url, table: 't', ...options });
const runAll = (query) => query.start({ trigger: 'availableNow' }).awaitTermination();

test('a table is copied through format(), and a restart finds a skipped id among many', async () => {
  await db.query('INSERT INTO people (id) SELECT seq * 2 FROM seq_3_to_250');
  const mysql = format('mysql').option('url', `jdbc:${db.url}`);
  const copy = () =>
    readStream(mysql.option('dbtable', 'people').option('maxRowsPerTrigger', '100'))
      .writeStream(settings)
      .to(mysql.option('dbtable', 't'));
  await runAll(copy());
  await db.query('INSERT INTO people (id) VALUES (7), (501)');
  await runAll(copy());
  const rowsOf = (table) => lines(db, `SELECT id, name, date(born) FROM ${table} ORDER BY id`);
  expect(await rowsOf('t')).toEqual(await rowsOf('people'));
  expect(await lines(db, 'SELECT batch_id FROM millrace_ledger')).toEqual(['3']);
});

test.each(['update', 'complete'])(
  'collect_list by a timestamp keeps one row a group in %s mode',
  async (outputMode) => {
    const lists = () =>
      people({ maxRowsPerTrigger: 2 })
        .groupBy('born')
        .agg({ names: 'collect_list(name)' })
        .writeStream({ ...settings, outputMode })
        .to(out());
    await runAll(lists());
    await db.query("INSERT INTO people (name) VALUES ('d')");
    await runAll(lists());
    expect(await lines(db, 'SELECT * FROM t ORDER BY born')).toEqual([
      'null,["b","d"]',
      '2000-01-01 00:00:00.000000,["a","c"]',
    ]);
  },
);

test('a refused row stops the batch, and becomes a dead letter once the query has them', async () => {
  await db.query('CREATE TABLE t (id INT, name VARCHAR(9), born DATETIME NOT NULL)');
  await expect(runAll(people().writeStream(settings).to(out()))).rejects.toThrow(/table people, id 2.*"born"/);
  expect(await lines(db, 'SELECT id FROM t')).toEqual([]);
  const deadLetters = out({ name: 'dead', table: 'dead' });
  await runAll(
    people()
      .writeStream({ ...settings, deadLetters })
      .to(out()),
  );
  expect(await lines(db, 'SELECT id FROM t')).toEqual(['1', '3']);
  expect(await lines(db, 'SELECT stage, origin, raw FROM dead')).toEqual([
    'sink db,table people, id 2,{"id":"2","name":"b","born":null}',
  ]);
});

test('a one-off write follows its save mode', async () => {
  const write = (mode) => people().write({ mode }).to(out());
  const counts = [];
  for (const mode of ['errorIfExists', 'append', 'ignore', 'overwrite']) {
    await write(mode);
    counts.push(...(await lines(db, 'SELECT count(*) FROM t')));
  }
  expect(counts).toEqual(['3', '6', '6', '3']);
  await expect(write('errorIfExists')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
});

test('a stream joins a static table', async () => {
  const [source, sink] = [memorySource(schema('id INT')), memorySink()];
  source.addData([{ id: 3 }, { id: 9 }]);
  const names = mysqlTable({ url: db.url, table: 'people', schema: 'id INT, name STRING' });
  await runAll(readStream(source).join(names, { on: 'id', how: 'left' }).writeStream(settings).to(sink));
  expect(sink.rows()).toEqual([
    { id: 3, name: 'c' },
    { id: 9, name: null },
  ]);
});

test('updates whose key a callback may have changed are refused, until the sink names its own', async () => {
  const counts = people({ maxRowsPerTrigger: 1 })
    .where('born IS NOT NULL')
    .groupBy('born')
    .count()
    .map((row) => row)
    .writeStream({ ...settings, outputMode: 'update' });
  await expect(runAll(counts.to(out()))).rejects.toMatchObject({
    code: 'SINK_MISMATCH',
    message: expect.stringContaining('key option'),
  });
  await runAll(counts.to(out({ key: ['born'] })));
  expect(await lines(db, 'SELECT `count` FROM t')).toEqual(['2']);
});
