import * as fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { collectRows } from '../../../lib/batch/frame.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { NEXT_ID_PATTERN } from '../../../lib/connectors/mysql/client/table-info.ts';
import { mysqlSource, mysqlTable } from '../../../lib/connectors/mysql/index.ts';
import { timestampToText } from '../../../lib/core/time.ts';
import { createDatabase, useService } from '../../services/index.ts';
import { environment, openClient, range, startProxy } from './support.ts';

const mariadb = useService('mariadb');
let db: Awaited<ReturnType<typeof createDatabase>>;
beforeEach(async () => {
  db = await createDatabase(mariadb);
});

function build(schema, fill, bad = []) {
  return withWorkspace(async (workspace) => {
    const builder = new TableBuilder(schema, workspace, { keepsRaw: true, reject: (record) => bad.push(record) });
    await fill(builder);
    return collectRows(schema, (await builder.finish()).relation, workspace);
  });
}

/** A source on the table `t`, driven as the engine drives it, with a clock that the test moves. */
async function reader(options = {}) {
  const source = mysqlSource({ url: db.url, table: 't', ...options });
  onTestFinished(() => source.stop());
  const files = new Map();
  let fileCount = 0;
  const self = { source, nowMs: Date.parse('2026-06-01T00:00:00Z'), bad: [], warnings: [], files };
  self.context = environment({
    clock: { nowMs: () => self.nowMs },
    warn: (message) => self.warnings.push(message),
    files: {
      async put(label, body) {
        files.set(`${++fileCount}-${label}`, body);
        return `${fileCount}-${label}`;
      },
      get: async (name) => files.get(name),
    },
  });
  self.schema = await source.schema(self.context);
  self.offset = await source.initialOffset(self.context);
  self.plan = (until) => source.latestOffset(self.offset, { ...self.context, until });
  self.read = (next) => build(self.schema, (into) => source.read(next, into, self.context), self.bad);
  self.next = async (until) => {
    const next = await self.plan(until);
    if (next === undefined) return undefined;
    const rows = await self.read(next);
    self.offset = JSON.parse(JSON.stringify(next.end));
    for (const name of files.keys()) if (!next.keep.includes(name)) files.delete(name);
    return rows;
  };
  self.ids = async (until) => (await self.next(until))?.map(({ id }) => id);
  self.drain = async () => {
    const ids = await self.ids();
    return ids === undefined ? [] : [...ids, ...(await self.drain())];
  };
  return self;
}

const HOUR_MS = 3_600_000;
const TABLE = `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, at DATETIME(6) NOT NULL DEFAULT '2026-01-01', KEY (at))`;
/** Adds a row that is stamped so many minutes into the day. */
const insert = (minutes = 0) => `INSERT INTO t (at) VALUES ('2026-01-01' + INTERVAL ${minutes} MINUTE);`;

describe.each([
  ['id', {}],
  ['timestamp', { timestampColumn: 'at' }],
])('by %s', (_, mode) => {
  beforeEach(() => db.query(TABLE));

  test('batches are limited, use neither OFFSET nor COUNT, and an idle poll stores nothing', async () => {
    await db.query('INSERT INTO t (id) SELECT seq FROM seq_1_to_250');
    const proxy = await startProxy(mariadb, db);
    const r = await reader({ ...mode, url: proxy.url, maxRowsPerTrigger: 100 });
    expect(await r.plan()).toMatchObject({ more: true });
    for (const [first, count] of [
      [1, 100],
      [101, 100],
      [201, 50],
    ]) {
      expect(await r.ids()).toEqual(range(count, (n) => first + n));
    }
    const stored = [...r.files.keys()];
    expect(await r.plan()).toBeUndefined();
    expect([...r.files.keys()]).toEqual(stored);
    expect(proxy.requests.join()).not.toMatch(/OFFSET|COUNT\(/);
  });

  test('a transaction that commits long after later rows were read is delivered once', async () => {
    const r = await reader(mode);
    const slow = await openClient(db.url);
    await slow.query(`BEGIN; ${insert(0)}`);
    for (const hour of [1, 2, 3]) {
      await db.query(insert(hour * 60));
      expect(await r.ids()).toEqual([hour + 1]);
      r.nowMs += HOUR_MS;
    }
    await slow.query('COMMIT');
    expect(await r.drain()).toEqual([1]);
  });

  test('a rolled-back row stalls nothing, and is forgotten in time', async () => {
    const r = await reader(mode);
    await db.query(`${insert(0)} BEGIN; ${insert(1)} ROLLBACK; ${insert(2)}`);
    expect(await r.ids()).toEqual([1, 3]);
    r.nowMs += HOUR_MS;
    await db.query(insert(60));
    expect(await r.ids()).toEqual([4]);
    expect(r.offset.watched.flat()).not.toContain('2');
    expect(r.offset.watched.length).toBeLessThan(2);
  });

  test('a row that is written late is found within gapTimeout, and not after it', async () => {
    const r = await reader({ ...mode, gapTimeout: '10 minutes' });
    const add = (id) => db.query(`INSERT INTO t VALUES (${id}, '2026-01-01' + INTERVAL ${id} MINUTE)`);
    for (const id of [5, 6, 1]) {
      await add(id);
      expect(await r.ids()).toEqual([id]);
    }
    r.nowMs += HOUR_MS;
    await add(60);
    expect(await r.ids()).toEqual([60]);
    await add(2);
    expect(await r.ids()).toBeUndefined();
  });

  test('interleaved transactions deliver each committed row once', async () => {
    const r = await reader({ ...mode, maxRowsPerTrigger: 3, gapTimeout: '0 seconds' });
    const writers = await Promise.all(range(3, () => openClient(db.url)));
    for (const writer of writers) await writer.query('SET autocommit = 0');
    const step = fc.tuple(fc.nat(2), fc.constantFrom('add', 'add', 'add', 'COMMIT', 'ROLLBACK', 'poll'));
    const delivered = [];
    for (const [minute, [writer, action]] of (await fc.sample(step, { seed: 11, numRuns: 300 })).entries()) {
      if (action === 'poll') delivered.push(...((await r.ids()) ?? []));
      else await writers[writer].query(action === 'add' ? insert(minute) : action);
    }
    for (const writer of writers) await writer.query('COMMIT');
    delivered.push(...(await r.drain()));
    const committed = (await db.query('SELECT id FROM t ORDER BY id')).map(({ id }) => Number(id));
    expect(delivered).not.toEqual(committed);
    expect(delivered.sort((a, b) => a - b)).toEqual(committed);
  });

  test('a replay gives the same rows after the table has changed', async () => {
    await db.query(insert(1) + insert(2));
    const r = await reader(mode);
    const next = await r.plan();
    const first = await r.read(next);
    await db.query('DROP TABLE t');
    expect(first).toHaveLength(2);
    expect(await r.read(next)).toEqual(first);
  });

  test('an available-now run stops where the table reached', async () => {
    const r = await reader(mode);
    const whileEmpty = await r.source.availableNow(r.context);
    await db.query(insert(1));
    const until = await r.source.availableNow(r.context);
    await db.query(insert(2));
    expect([await r.ids(whileEmpty), await r.ids(until), await r.ids(until), await r.ids()]).toEqual([
      undefined,
      [1],
      undefined,
      [2],
    ]);
  });

  test('it starts at the latest row, and seeks', async () => {
    await db.query(insert(1) + insert(2));
    const r = await reader({ ...mode, startingOffsets: 'latest' });
    await db.query(insert(3));
    expect(await r.drain()).toEqual([3]);
    r.offset = await r.source.seek(
      { to: 'offsets', offsets: { id: 1, ...(mode.timestampColumn && { time: '2026-01-01 00:01:00.000000' }) } },
      null,
      r.context,
    );
    expect(await r.drain()).toEqual([2, 3]);
    r.offset = await r.source.seek({ to: 'earliest' }, null, r.context);
    expect(await r.drain()).toEqual([1, 2, 3]);
  });

  test('an offset stays small over many sparse rows of one time', async () => {
    await db.query('INSERT INTO t (id) SELECT seq * 2 FROM seq_1_to_12000');
    const r = await reader({ ...mode, maxRowsPerTrigger: 11_000, schema: 'id INT' });
    expect(await r.drain()).toEqual(range(12_000, (n) => n * 2 + 2));
    expect(JSON.stringify(r.offset).length).toBeLessThan(200);
    await db.query('INSERT INTO t (id) VALUES (23001)');
    expect(await r.drain()).toEqual([23_001]);
  });

  test('an offset of another table or of a newer format is refused', async () => {
    const r = await reader(mode);
    await db.query('CREATE TABLE u LIKE t');
    const other = await reader({ ...mode, table: 'u' });
    other.offset = r.offset;
    await expect(other.plan()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    r.offset = { ...r.offset, v: 2 };
    await expect(r.plan()).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  });
});

test('ids that start again stop the source, and deleting the newest rows does not', async () => {
  await db.query(`${TABLE}; ${insert()} ${insert()}`);
  const r = await reader();
  await r.drain();
  await db.query('DELETE FROM t');
  expect(await r.plan()).toBeUndefined();
  await db.query(`TRUNCATE t; ${insert()}`);
  await expect(r.plan()).rejects.toThrow(/its next id is 2.*millrace reset/);
});

test("the next id is found in MySQL's definition of a table that names its tablespace", () => {
  const ending = ') /*!50100 TABLESPACE `innodb_system` */ ENGINE=InnoDB AUTO_INCREMENT=24 DEFAULT CHARSET=utf8mb4';
  expect(NEXT_ID_PATTERN.exec(`CREATE TABLE t (\n  id int NOT NULL AUTO_INCREMENT\n${ending}`)?.[1]).toBe('24');
});

test.each([
  ['CHAR(3)', ["'b'", "'A'", "'c\\\\'"]],
  ['BINARY(1)', ["x'ff'", "x'00'", "x'80'"]],
])('by timestamp, updates are read, also with an id of %s and past a row from the future', async (type, [a, b, c]) => {
  await db.query(`CREATE TABLE t (k ${type} PRIMARY KEY, id INT, at TIMESTAMP NULL);
    INSERT INTO t VALUES (${a}, 1, '2026-01-01'), (${b}, 2, '2026-01-02'), (${c}, 3, '2037-01-01')`);
  const r = await reader({ timestampColumn: 'at', schema: 'id INT', maxRowsPerTrigger: 1 });
  expect(r.warnings).toEqual([expect.stringContaining('ADD INDEX (`at`)')]);
  expect(await r.drain()).toEqual([1, 2, 3]);
  await db.query("UPDATE t SET id = 4, at = '2026-06-01' WHERE id = 1");
  expect(await r.drain()).toEqual([4]);
  await db.query('UPDATE t SET at = NULL WHERE id = 2');
  await expect(r.plan()).rejects.toThrow(/has no `at`, and would never be read/);
});

test.each(['DATETIME', 'TIMESTAMP'])('a zero date in a %s that orders the rows is passed once', async (type) => {
  await db.query(`SET sql_mode = ''; CREATE TABLE t (id INT PRIMARY KEY, at ${type} NOT NULL, KEY (at));
    INSERT INTO t VALUES (1, 0), (2, 0), (3, '2026-01-01')`);
  const r = await reader({ timestampColumn: 'at', maxRowsPerTrigger: 1 });
  expect(await r.drain()).toEqual([3]);
  expect(r.bad.map(({ origin }) => origin.position)).toEqual([1n, 2n]);
});

test('by timestamp, the rows remembered are bounded', async () => {
  await db.query(`${TABLE}; INSERT INTO t (id) SELECT seq FROM seq_1_to_100500`);
  const r = await reader({ timestampColumn: 'at', schema: 'id INT', maxRowsPerTrigger: 100_400 });
  expect(await r.ids()).toHaveLength(100_400);
  expect(r.offset).toMatchObject({ id: '400' });
  expect(await r.ids()).toEqual(range(100, (n) => 100_401 + n));
});

test('an ENUM or a SET in the binary character set is read as its labels', async () => {
  await db.query(`CREATE TABLE t (id INT PRIMARY KEY, e ENUM('é') CHARSET binary, s SET('a', 'b') CHARSET binary);
                  INSERT INTO t VALUES (1, 'é', 'a,b')`);
  expect(await (await reader()).next()).toEqual([{ id: 1, e: 'é', s: 'a,b' }]);
});

test('a seek to a time minds the zone of a DATETIME', async () => {
  await db.query(`${TABLE}; ${insert(8 * 60 - 1)} ${insert(8 * 60)}`);
  const target = { to: 'time', atMs: Date.parse('2026-01-01T00:00:00Z') };
  const r = await reader({ timestampColumn: 'at', timeZone: 'Asia/Shanghai' });
  r.offset = await r.source.seek(target, null, r.context);
  expect(await r.drain()).toEqual([2]);
  await expect((await reader()).source.seek(target, null, r.context)).rejects.toThrow(/knows no times/);
});

test('a batch of large rows is bounded by bytes', async () => {
  await db.query(
    "CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT); INSERT INTO t SELECT seq, repeat('x', 1100000) FROM seq_1_to_34",
  );
  expect(await (await reader()).plan()).toMatchObject({ more: true, end: { id: '32' } });
});

test('the schema comes from the table, and values are exact', async () => {
  const columns = [
    ['id', 'BIGINT UNSIGNED PRIMARY KEY', '18446744073709551615', 'DECIMAL(20,0)', '18446744073709551615'],
    ['load', 'BIGINT', '9023393775362049', 'BIGINT', 9023393775362049n],
    ['u', 'INT UNSIGNED ZEROFILL', '42', 'BIGINT', 42n],
    ['flag', 'BOOLEAN', 'true', 'BOOLEAN', true],
    ['bits', 'BIT(9)', '257', 'SMALLINT', 257],
    ['f', 'FLOAT', '1.2345678', 'FLOAT', Math.fround(1.2345678)],
    ['d', 'DOUBLE', '-2.2250738585072014e-308', 'DOUBLE', -2.2250738585072014e-308],
    ['n', 'DECIMAL(29,9)', '12345678901234567890.123456789', 'DECIMAL(29,9)', '12345678901234567890.123456789'],
    ['wide', 'DECIMAL(50,0)', '9'.repeat(50), 'STRING', '9'.repeat(50)],
    ['s', 'VARCHAR(9) COLLATE utf8mb4_bin', "'\ufeff😀 '", 'STRING', '\ufeff😀 '],
    ['l', 'TEXT CHARSET latin1', "'é€'", 'STRING', 'é€'],
    ['j', 'JSON', `'{"a": 1.10}'`, 'STRING', '{"a": 1.10}'],
    ['b', 'BLOB', "x'ff00'", 'BINARY', Buffer.from([255, 0])],
    ['day', 'DATE', "'1582-10-10'", 'DATE', '1582-10-10'],
    ['y', 'YEAR', '2026', 'SMALLINT', 2026],
    ['span', 'TIME(1)', "'-100:00:00.5'", 'STRING', '-100:00:00.5'],
    ['wall', 'DATETIME(6)', "'2026-01-01 08:00:00.000001'", 'TIMESTAMP', '2026-01-01T00:00:00.000001Z'],
    ['instant', 'TIMESTAMP(6) NULL', "'2026-01-01 08:00:00.000001'", 'TIMESTAMP', '2026-01-01T08:00:00.000001Z'],
  ];
  await db.query(`CREATE TABLE t (${columns.map(([name, type]) => `\`${name}\` ${type}`)});
    INSERT INTO t VALUES (${columns.map((column) => column[2])}); INSERT INTO t (id) VALUES (0)`);
  const r = await reader({ timeZone: '+08:00' });
  expect(String(r.schema)).toBe(columns.map(([name, , , type]) => `${name} ${type}`).join(', '));
  const [empty, full] = await r.next();
  expect(Object.values(empty)).toEqual(['0', ...range(columns.length - 1, () => null)]);
  const values = Object.values(full).map((value) => (value instanceof Date ? timestampToText(value) : value));
  expect(values).toEqual(columns.map((column) => column[4]));
  expect(await r.plan()).toBeUndefined();
});

test('a zero date, or a value that the given schema would change, is a bad record', async () => {
  await db.query(`SET sql_mode = ''; CREATE TABLE t (id INT PRIMARY KEY, at DATETIME, n DECIMAL(3,1), j JSON, g POINT);
    INSERT INTO t (id, at, n, j) VALUES (1, '0000-00-00', 1, NULL), (2, '2026-01-00', 1, NULL), (3, NULL, 1.7, NULL),
      (4, NULL, NULL, NULL), (5, NULL, 2, '[1]')`);
  await expect(reader()).rejects.toThrow(/"g".*leaves it out/);
  const r = await reader({ schema: 'at TIMESTAMP, n INT NOT NULL, j ARRAY<INT>' });
  expect(await r.next()).toEqual([{ at: null, n: 2, j: [1] }]);
  expect(r.bad.map(({ origin, reason }) => `${origin.place} ${origin.position}: ${reason}`)).toEqual(
    [/id 1: column "at".*zero date/, /id 2: .*zero date/, /id 3: column "n": "1.7"/, /id 4: .*not nullable/].map(
      (pattern) => expect.stringMatching(pattern),
    ),
  );
  expect(JSON.parse(r.bad[2].raw)).toEqual({ at: null, n: '1.7', j: null });
});

test.each([
  ['(a INT, b INT, PRIMARY KEY (a, b))', {}, /no primary key of one column/],
  ['(a INT NOT NULL, KEY (a))', { idColumn: 'a' }, /unique index of its own/],
  ['(a CHAR(3) PRIMARY KEY)', {}, /not an increasing integer/],
  ['(a INT PRIMARY KEY)', { timestampColumn: 'a' }, /not DATETIME or TIMESTAMP/],
  ['(name INT PRIMARY KEY)', { schema: 'nmae INT' }, /Did you mean "name"/],
  ['(a INT)', { table: 'missing' }, /no MySQL table `missing`/],
])('the table %s with %j is refused', async (columns, options, message) => {
  await db.query(`CREATE TABLE t ${columns}`);
  await expect(reader(options)).rejects.toThrow(message);
});

test('a static table is read whole, also from a view, and a broken connection is never a short table', async () => {
  await db.query("CREATE VIEW t AS SELECT CAST(seq AS SIGNED) id, concat('n', seq) name FROM seq_1_to_5000");
  const proxy = await startProxy(mariadb, db);
  const table = mysqlTable({ url: proxy.url, table: 't' });
  onTestFinished(() => table.stop());
  const schema = await table.schema(environment());
  const read = () => build(schema, (into) => table.read(into, environment()));
  expect(await read()).toEqual(range(5000, (n) => ({ id: BigInt(n + 1), name: `n${n + 1}` })));
  proxy.onRequest = (text, link) => Object.assign(link, { cutsReply: text.includes('FROM `t`') });
  await expect(read()).rejects.toMatchObject({ code: 'SOURCE_FAILED', retryable: true });
});
