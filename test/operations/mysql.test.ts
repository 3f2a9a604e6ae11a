import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { mysqlSink, mysqlSource } from '../../lib/connectors/mysql/index.ts';
import { systemClock as clock } from '../../lib/core/clock.ts';
import { Deadline } from '../../lib/core/deadline.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { readStream } from '../../lib/index.ts';
import { planReset } from '../../lib/operations/reset.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { millrace, project } from '../cli/millrace.ts';
import { createDatabase, tempFolder, useService } from '../services/index.ts';
import { applied, code, failing } from './support.ts';

const mariadb = useService('mariadb');

const BY_TIME = { timestampColumn: 'at' };
const timeOf = (id) => `2025-06-01 00:0${id}:00.000000`;
const time = (text) => ({ to: 'time', atMs: Date.parse(text) });
const offsets = (given) => ({ to: 'offsets', offsets: given });

/** A table with the ids 1 to 3, each stamped with its own minute, and a table for its copies. */
async function tables(timeType = 'DATETIME(6)') {
  const { url, query: sql } = await createDatabase(mariadb);
  const add = (...ids) => sql(`INSERT INTO orders VALUES ${ids.map((id) => `(${id}, '${timeOf(id)}')`)}`);
  await sql(`CREATE TABLE orders (id INT AUTO_INCREMENT PRIMARY KEY, at ${timeType} NOT NULL, KEY (at));
             CREATE TABLE copies (id INT)`);
  await add(1, 2, 3);
  /** The ids that have been copied since the last call. */
  const copied = async () => (await sql('SELECT id FROM copies ORDER BY id; DELETE FROM copies')).map(({ id }) => +id);
  return { url, sql, add, copied };
}

/** A pipeline that has copied those three rows. */
async function deployment(reading = {}, timeType = undefined) {
  const { url, copied, ...database } = await tables(timeType);
  const checkpointLocation = tempFolder();
  const deadline = new Deadline(clock);
  function using({ sink = mysqlSink({ name: 'db', url, table: 'copies' }), ...changes }, work) {
    const query = readStream(mysqlSource({ url, table: 'orders', schema: 'id INT', ...reading, ...changes }))
      .writeStream({ name: 'q', checkpointLocation })
      .to(sink);
    const engine = new Engine(
      query[PLAN],
      defaultRuntime(() => undefined),
    );
    return work(engine).finally(() => engine.close());
  }
  const run = (deploy = {}) => using(deploy, (engine) => engine.tick({ deadline })).then(copied);
  const reset = (target, deploy = {}) =>
    using(deploy, (engine) =>
      engine.withContext(deadline, async (context) =>
        applied(planReset(await engine.session(deadline), { target }, context)),
      ),
    );
  expect(await run()).toEqual([1, 2, 3]);
  return { ...database, run, reset };
}

describe.each([
  ['id', {}, { id: '1' }],
  ['timestamp', BY_TIME, { time: timeOf(1), id: '1' }],
])('reading by %s, a reset', (_, reading, afterFirst) => {
  test('goes to the earliest row, to the latest, and past a given one', async () => {
    const { add, run, reset } = await deployment(reading);
    await reset({ to: 'earliest' });
    expect(await run()).toEqual([1, 2, 3]);
    await add(4);
    await reset({ to: 'latest' });
    await add(5);
    expect(await run()).toEqual([5]);
    await reset(offsets(afterFirst));
    expect(await run()).toEqual([2, 3, 4, 5]);
    expect(await run()).toEqual([]);
  });

  test('gives up a pending batch', async () => {
    const { add, run, reset } = await deployment(reading);
    await add(4);
    await expect(run({ sink: failing('db') })).rejects.toThrow('down');
    await reset({ to: 'latest' });
    await add(5);
    expect(await run()).toEqual([5]);
  });

  test('to the latest row of an empty table reads all that comes', async () => {
    const { sql, add, run, reset } = await deployment(reading);
    await sql('TRUNCATE orders');
    await reset({ to: 'latest' });
    await add(1);
    expect(await run()).toEqual([1]);
  });
});

test('a reset is the way on after a TRUNCATE, and after a change of cursor', async () => {
  const { sql, add, run, reset } = await deployment();
  await sql('TRUNCATE orders');
  await add(1);
  await expect(run()).rejects.toMatchObject(code('SOURCE_CHANGED'));
  await reset({ to: 'earliest' });
  expect(await run()).toEqual([1]);
  await add(2, 3);
  await expect(run(BY_TIME)).rejects.toMatchObject(code('SOURCE_CHANGED'));
  await reset(time('2025-06-01T00:03:00Z'), BY_TIME);
  expect(await run(BY_TIME)).toEqual([3]);
});

test.each([
  ['TIMESTAMP(6)', '2025-06-01T00:02:00Z'],
  ['DATETIME(6)', '2025-06-01T00:02:00+08:00'],
])('a reset to a time reads the rows of a %s from that time on', async (timeType, second) => {
  const { run, reset } = await deployment({ ...BY_TIME, timeZone: '+08:00' }, timeType);
  await reset(time(second));
  expect(await run()).toEqual([2, 3]);
  await reset(time('1970-01-01T00:00:00Z'));
  expect(await run()).toEqual([1, 2, 3]);
  expect(await run()).toEqual([]);
});

test('a row from the future does not make a reset to the latest pass over the rows that come', async () => {
  const { sql, add, run, reset } = await deployment(BY_TIME);
  await sql("INSERT INTO orders VALUES (9, '2999-01-01')");
  await reset({ to: 'latest' });
  await add(4);
  expect(await run()).toEqual([4, 9]);
});

test.each([
  ['a time, by id', {}, time('2025-06-01T00:02:00Z')],
  ['offsets with a time, by id', {}, offsets({ time: timeOf(2), id: '1' })],
  ['an id that is no integer', {}, offsets({ id: '1.5' })],
  ['an id alone, by timestamp', BY_TIME, offsets({ id: '1' })],
  ['a misspelt key', BY_TIME, offsets({ time: timeOf(2), Id: '2' })],
  ['a month that does not exist', BY_TIME, offsets({ time: '2025-13-01 00:00:00.000000' })],
  ['a day that does not exist', BY_TIME, offsets({ time: '2025-02-30 00:00:00.000000' })],
])('a reset to %s is refused, and moves nothing', async (_, reading, target) => {
  const { add, run, reset } = await deployment(reading);
  await expect(reset(target)).rejects.toMatchObject(code('INVALID_OPTION'));
  await add(4);
  expect(await run()).toEqual([4]);
});

test('the command resets a YAML pipeline', async () => {
  const { url, copied } = await tables();
  const pipeline = {
    name: 'q',
    checkpointLocation: './checkpoint',
    source: { format: 'mysql', url, table: 'orders', schema: 'id INT', ...BY_TIME },
    sinks: { db: { format: 'mysql', url, table: 'copies' } },
  };
  const file = join(project({ 'q.yaml': JSON.stringify(pipeline) }), 'q.yaml');
  const succeeds = async (...args) => expect(await millrace(args)).toMatchObject({ status: 0 });
  await succeeds('run', file, '--available-now');
  expect(await copied()).toEqual([1, 2, 3]);
  await succeeds('reset', file, '--to', '2025-06-01T00:02:00Z', '--yes');
  await succeeds('run', file, '--available-now');
  expect(await copied()).toEqual([2, 3]);
});
