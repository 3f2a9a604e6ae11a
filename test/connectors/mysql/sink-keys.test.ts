import * as fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { createDatabase, useService } from '../../services/index.ts';
import { indexes, lines, range, sinkOn } from './support.ts';

const mariadb = useService('mariadb');
let db: Awaited<ReturnType<typeof createDatabase>>;
beforeEach(async () => {
  db = await createDatabase(mariadb);
});
const pairs = (...list) => list.map(([k, v, gone]) => (gone === undefined ? { k, v } : { k, v, gone }));
const stored = async () => (await lines(db, 'SELECT k, v FROM t')).sort();
const updateBy = (...keys) => ({ outputMode: 'update', keys });

test('any series of upserts and deletes ends as a map would', async () => {
  const key = fc.constantFrom('a', 'A', 'á', 'a ', '', '\\', "'", null);
  const change = fc.record({
    k: key,
    j: fc.constantFrom(0.1, null),
    v: fc.nat(),
    gone: fc.constantFrom(true, false, null),
  });
  const ddl = 'k STRING, j FLOAT, v INT, gone BOOLEAN';
  const { write } = sinkOn(db.url, ddl, { deleteColumn: 'gone' }, updateBy('k', 'j'));
  const model = new Map();
  for (const rows of await fc.sample(fc.array(change, { maxLength: 40, size: 'max' }), { seed: 3, numRuns: 12 })) {
    expect(await write(rows)).toEqual([]);
    for (const { k, j, v, gone } of rows) gone ? model.delete(`${k},${j}`) : model.set(`${k},${j}`, v);
    expect((await lines(db, 'SELECT * FROM t')).sort()).toEqual([...model].map(String).sort());
  }
});

test("an upsert takes the table's primary key, and keeps further columns", async () => {
  await db.query("CREATE TABLE t (k INT PRIMARY KEY, v INT, note TEXT); INSERT INTO t VALUES (1, 1, 'kept')");
  await sinkOn(db.url, 'k INT, v INT', { mode: 'upsert' }).write(pairs([1, 2], [2, 3], [1, 4]));
  expect(await lines(db, 'SELECT * FROM t')).toEqual(['1,4,kept', '2,3,null']);
});

test('when the last change to a key is refused, the one before it stands', async () => {
  await db.query('CREATE TABLE t (k INT PRIMARY KEY, v INT CHECK (v > 0))');
  expect(indexes(await sinkOn(db.url, 'k INT, v INT', { key: 'k' }).write(pairs([1, 2], [1, -1])))).toEqual([1]);
  expect(await stored()).toEqual(['1,2']);
});

test('a tombstone needs only its key, and is refused without one', async () => {
  await db.query('CREATE TABLE t (k INT PRIMARY KEY, v INT NOT NULL); INSERT INTO t SELECT seq, 1 FROM seq_0_to_500');
  const { write } = sinkOn(db.url, 'k INT, v INT, gone BOOLEAN', { deleteColumn: 'gone' });
  expect(indexes(await write(pairs([null, null, true], ...range(500, (k) => [k, null, true]))))).toEqual([0]);
  expect(await stored()).toEqual(['500,1']);
});

test.each(['utf8mb4_general_ci', 'latin1_swedish_ci'])('keys that %s would merge are refused', async (collation) => {
  await db.query(
    `CREATE TABLE t (k VARCHAR(9) COLLATE ${collation} PRIMARY KEY, v INT); INSERT INTO t VALUES ('é', 0)`,
  );
  const { write } = sinkOn(db.url, 'k STRING, v INT, gone BOOLEAN', { deleteColumn: 'gone' });
  const refused = await write(pairs(['e', 1], ['é', 2], ['b', 3], ['B', 4], ['b ', 5]));
  expect(indexes(refused)).toEqual([0, 3, 4]);
  expect(refused[0].reason).toMatch(/would overwrite a row with another key/);
  await write(pairs(['B', null, true], ['e', null, true], ['😀', null, true]));
  expect(await stored()).toEqual(['b,3', 'é,2']);
  await write(pairs(['é', null, true]));
  expect(await stored()).toEqual(['b,3']);
});

test('a clash on another unique index, or on a prefix, overwrites nothing', async () => {
  await db.query('CREATE TABLE t (k TEXT, v INT, UNIQUE (v), UNIQUE (k(3)))');
  const { write } = sinkOn(db.url, 'k STRING, v INT', {}, updateBy('k'));
  expect(indexes(await write(pairs(['abc1', 1], ['abc2', 2], ['x', 1], ['y', 3], ['y', 1], ['abc1', 4])))).toEqual([
    1, 2, 4,
  ]);
  expect(await stored()).toEqual(['abc1,4', 'y,3']);
});

test('an aggregate with no key keeps one row, and will not take over a table of several', async () => {
  const { write, open } = sinkOn(db.url, 'k INT, v INT', {}, updateBy());
  await write(pairs([1, 1]));
  await write(pairs([2, 2]));
  await write([]);
  expect(await stored()).toEqual(['2,2']);
  await db.query('INSERT INTO t VALUES (3, 3)');
  await expect(open()).rejects.toThrow(/holds several/);
});

test('a table without the unique key is refused with the statement that adds it', async () => {
  await db.query('CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, k TEXT, v INT)');
  const { open, write } = sinkOn(db.url, 'k STRING, v INT', {}, updateBy('k'));
  const { message } = await open().catch((error) => error);
  await db.query(message.split('Run: ')[1]);
  await write(pairs(['a', 1], ['a', 2]));
  expect(await stored()).toEqual(['a,2']);
  await expect(sinkOn(db.url, 'k STRING, v INT', { mode: 'upsert' }).open()).rejects.toThrow(
    /lack part of the primary/,
  );
});

test('the mode append keeps every update of an aggregate', async () => {
  await sinkOn(db.url, 'k INT, v INT', { mode: 'append' }, updateBy('k')).write(pairs([1, 1], [1, 2]));
  expect(await stored()).toEqual(['1,1', '1,2']);
});

test('a created key of several strings fits its index, and refuses a longer or a null value', async () => {
  const { write } = sinkOn(db.url, 'k STRING, b BINARY, v INT', { key: ['k', 'b', 'v'] });
  const row = { k: '😀'.repeat(381), b: Buffer.alloc(1526), v: 1 };
  expect(indexes(await write([row, row, { ...row, k: 'x'.repeat(382) }, { ...row, v: null }]))).toEqual([2, 3]);
  expect(await lines(db, 'SELECT count(*) FROM t')).toEqual(['1']);
});

test('changes keep their order in a batch of several pages', async () => {
  await sinkOn(db.url, 'k INT, v INT', { key: 'k' }).write(range(130_000, (v) => ({ k: v % 3, v })));
  expect(await stored()).toEqual(['0,129999', '1,129997', '2,129998']);
});
