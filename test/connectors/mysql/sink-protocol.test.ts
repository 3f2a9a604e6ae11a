import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, test } from 'vitest';
import { systemClock } from '../../../lib/core/clock.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { createDatabase, useService } from '../../services/index.ts';
import { lines, openClient, range, sinkOn, startProxy } from './support.ts';

const mariadb = useService('mariadb');
let db: Awaited<ReturnType<typeof createDatabase>>;
beforeEach(async () => {
  db = await createDatabase(mariadb);
});
const stored = () => lines(db, 'SELECT n FROM t ORDER BY n');
const sealing = (receipt) => ({ seal: async () => receipt });

/** A write that stops inside its transaction until it is released. */
function pausedWrite(writer, rows, overrides) {
  const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const seal = () => {
    reached.resolve();
    return released.promise;
  };
  return {
    done: writer.addBatch(0, rows, { ...overrides, seal }),
    reached: reached.promise,
    release: released.resolve,
  };
}

test('a batch that was written is skipped, and gives the receipt of the attempt that won', async () => {
  const { addBatch } = sinkOn(db.url, 'n INT');
  expect(await addBatch(0, [{ n: 1 }], sealing('first'))).toEqual({ receipt: 'first' });
  expect(await addBatch(0, [{ n: 2 }], sealing('second'))).toEqual({ receipt: 'first' });
  await addBatch(1, [], sealing('empty'));
  expect(await addBatch(1, [{ n: 3 }])).toEqual({ receipt: 'empty' });
  expect(await addBatch(0, [{ n: 4 }])).toEqual({ receipt: '' });
  expect(await stored()).toEqual(['1']);
});

test('another checkpoint, lane or sink name has its own ledger row', async () => {
  const { addBatch } = sinkOn(db.url, 'n INT');
  await addBatch(0, [{ n: 1 }]);
  await addBatch(0, [{ n: 2 }], { queryId: 'QUERY1' });
  await addBatch(0, [{ n: 3 }], { lane: 'x'.repeat(260) });
  await sinkOn(db.url, 'n INT', { name: 'other' }).addBatch(0, [{ n: 4 }]);
  expect(await stored()).toEqual(['1', '2', '3', '4']);
});

test('of writers that race for a first batch, one wins whole', async () => {
  const results = await Promise.all(
    range(6, (n) => sinkOn(db.url, 'n INT').addBatch(0, [{ n }, { n }], sealing(String(n)))),
  );
  const [{ receipt }] = results;
  expect(results).toEqual(range(6, () => ({ receipt })));
  expect(await stored()).toEqual([receipt, receipt]);
});

test('a failed seal leaves neither rows nor a ledger entry, also when replacing', async () => {
  const { addBatch } = sinkOn(db.url, 'n INT', {}, { truncate: true });
  await addBatch(0, [{ n: 1 }]);
  const seal = async () => {
    expect(await stored()).toEqual(['1']);
    throw new Error('no dead letters');
  };
  await expect(
    addBatch(
      1,
      range(2000, (n) => ({ n })),
      { seal },
    ),
  ).rejects.toThrow('no dead letters');
  expect(await stored()).toEqual(['1']);
  await addBatch(1, [{ n: 2 }]);
  expect(await stored()).toEqual(['2']);
  await addBatch(2, []);
  expect(await stored()).toEqual([]);
});

test.each([
  ['before the server sees the commit', 'attempt 2', (link) => link.cut() && false],
  ['after the server has committed', 'attempt 1', (link) => Object.assign(link, { cutsReply: true })],
])('a connection that breaks %s writes the rows once', async (_, receipt, fault) => {
  const proxy = await startProxy(mariadb, db);
  let [commits, attempts] = [0, 0];
  proxy.onRequest = (text, link) => (text.includes('; COMMIT') && commits++ === 0 ? fault(link) : true);
  const result = await sinkOn(proxy.url, 'n INT').addBatch(0, [{ n: 1 }], {
    seal: async () => `attempt ${++attempts}`,
  });
  expect(result).toEqual({ receipt });
  expect(proxy.links).toHaveLength(2);
  expect(await stored()).toEqual(['1']);
});

test('a deadlock is retried', async () => {
  await db.query('CREATE TABLE t (n INT PRIMARY KEY, v INT); INSERT INTO t SELECT seq, 0 FROM seq_1_to_50');
  const proxy = await startProxy(mariadb, db);
  const other = await openClient(db.url);
  await other.query('BEGIN; UPDATE t SET v = 1 WHERE n >= 3');
  const writing = sinkOn(proxy.url, 'n INT, v INT', { key: 'n' }).write([1, 3].map((n) => ({ n, v: 9 })));
  const dirty = 'SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; SELECT v FROM t WHERE n = 1';
  await expect.poll(() => lines(db, dirty), { timeout: 20_000 }).toEqual(['9']);
  await other.query('UPDATE t SET v = 1 WHERE n = 1; COMMIT');
  expect(await writing).toEqual([]);
  expect(proxy.requests.filter((text) => text.includes('START TRANSACTION'))).toHaveLength(2);
  expect(await lines(db, 'SELECT n FROM t WHERE v = 9')).toEqual(['1', '3']);
});

test('a writer that stalls past its lease loses the lock, and changes nothing when it wakes', async () => {
  const leaseEnd = Date.now() + 500;
  const stalled = pausedWrite(sinkOn(db.url, 'n INT'), [{ n: 1 }], { leaseEndsAtMs: () => leaseEnd });
  await stalled.reached;
  await sinkOn(db.url, 'n INT').addBatch(0, [{ n: 2 }], sealing('successor'));
  stalled.release('stalled');
  expect(await stalled.done).toEqual({ receipt: 'successor' });
  expect(await stored()).toEqual(['2']);
});

test('a writer that stalls while it sends a file loses the lock too', async () => {
  const proxy = await startProxy(mariadb, db);
  const loading = Promise.withResolvers();
  proxy.onRequest = (text, link) => {
    link.isSilent = text.includes('LOAD DATA');
    if (link.isSilent) loading.resolve();
  };
  const rows = range(1000, (n) => ({ n }));
  const stalled = sinkOn(proxy.url, 'n INT').addBatch(0, rows, { leaseEndsAtMs: () => 0 });
  await loading.promise;
  await sinkOn(db.url, 'n INT').addBatch(0, [{ n: -1 }], sealing('successor'));
  expect(await stalled).toEqual({ receipt: 'successor' });
  expect(await stored()).toEqual(['-1']);
});

test('a slow writer keeps its transaction while its short lease is renewed', async () => {
  const proxy = await startProxy(mariadb, db);
  const slow = pausedWrite(sinkOn(proxy.url, 'n INT'), [{ n: 1 }], { leaseEndsAtMs: () => Date.now() + 1000 });
  await slow.reached;
  await sleep(2600);
  slow.release('');
  await slow.done;
  expect(proxy.links).toHaveLength(1);
  expect(await stored()).toEqual(['1']);
});

test('a write that waits for the lock ends with the deadline', async () => {
  const holder = pausedWrite(sinkOn(db.url, 'n INT'), [{ n: 1 }], {});
  await holder.reached;
  const deadline = new Deadline(systemClock, Date.now() + 300);
  const waiting = sinkOn(db.url, 'n INT').addBatch(0, [{ n: 2 }], { deadline });
  await expect(deadline.race(waiting)).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  await expect(waiting).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  holder.release('');
  await holder.done;
});

test('a ledger row of a newer format is refused untouched', async () => {
  const { write } = sinkOn(db.url, 'n INT');
  await write([{ n: 1 }]);
  await db.query('UPDATE millrace_ledger SET format_version = 2');
  await expect(write([{ n: 2 }])).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  expect(await lines(db, 'SELECT * FROM millrace_ledger')).toEqual(['query1,main,db,0,,2']);
  expect(await stored()).toEqual(['1']);
});

test.each([
  ['a MyISAM table', 'CREATE TABLE t (n INT) ENGINE=MyISAM', /MyISAM.*ALTER TABLE `t` ENGINE=InnoDB/],
  ['an Aria table', 'CREATE TABLE t (n INT) ENGINE=Aria', /cannot roll back/],
  ['a view', 'CREATE TABLE u (n INT); CREATE VIEW t AS SELECT * FROM u', /is a view/],
  ['a MyISAM ledger', 'CREATE TABLE millrace_ledger (n INT) ENGINE=MyISAM', /`millrace_ledger` uses the MyISAM/],
  ['a ledger with no key', 'CREATE TABLE millrace_ledger (n INT)', /is not a ledger/],
  ['a missing column', 'CREATE TABLE t (m INT)', /no column "n"/],
  ['a column that nothing fills', 'CREATE TABLE t (n INT, m INT NOT NULL)', /"m".*no default/],
  ['a generated column', 'CREATE TABLE t (m INT, n INT AS (m + 1))', /is generated/],
  ['a column of another kind', 'CREATE TABLE t (n DATE)', /is date, and the rows have INT/],
])('%s is refused on opening and by check', async (_, ddl, message) => {
  await db.query(ddl);
  const { open, sink, context } = sinkOn(db.url, 'n INT');
  await expect(sink.check(context)).rejects.toThrow(message);
  await expect(open()).rejects.toMatchObject({ code: 'SINK_MISMATCH', message: expect.stringMatching(message) });
});

test('check and exists create nothing', async () => {
  const { sink, context, open } = sinkOn(db.url, 'n INT');
  await sink.check(context);
  expect(await sink.exists(context)).toBe(false);
  expect(await lines(db, 'SHOW TABLES')).toEqual([]);
  await open();
  await sink.check(context);
  expect(await sink.exists(context)).toBe(true);
});

test('a user needs no CREATE for tables that exist, and a missing privilege refuses no row', async () => {
  const user = `'${db.name}'@'127.0.0.1'`;
  await db.query(`CREATE USER ${user} IDENTIFIED BY 'narrow-pass'; GRANT SELECT ON ${db.name}.* TO ${user}`);
  const narrow = sinkOn(db.url, 'n INT', { user: db.name, password: 'narrow-pass' });
  await expect(narrow.sink.check(narrow.context)).rejects.toThrow(/Grant the user CREATE.*CREATE TABLE IF NOT EXISTS/);
  await expect(narrow.open()).rejects.toThrow(/Grant the user CREATE/);
  await sinkOn(db.url, 'n INT').open();
  await db.query(`GRANT INSERT, UPDATE ON millrace_ledger TO ${user}`);
  await expect(narrow.sink.check(narrow.context)).rejects.toThrow(/INSERT command denied/);
  for (const count of [1, 2000]) {
    await expect(narrow.write(range(count, (n) => ({ n })))).rejects.toThrow(/INSERT command denied.*Grant/);
  }
  await db.query(`GRANT INSERT ON t TO ${user}`);
  await narrow.sink.check(narrow.context);
  expect(await narrow.write([{ n: 1 }])).toEqual([]);
  expect(await stored()).toEqual(['1']);
  await db.query(`DROP USER ${user}`);
});

test('a warm batch of 100 rows takes five round trips', async () => {
  const proxy = await startProxy(mariadb, db);
  const { write, open } = sinkOn(proxy.url, 'n INT');
  await open();
  await write([]);
  proxy.requests.length = 0;
  await write(range(100, (n) => ({ n })));
  expect(proxy.requests.filter((text) => !/^.{5}SET SESSION wait_timeout[^;]*$/s.test(text))).toHaveLength(5);
});
