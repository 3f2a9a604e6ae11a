import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { DuckWorkspace } from '../../lib/batch/workspace.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { format, readStream, schema, t } from '../../lib/index.ts';
import { SETTINGS, sourceOf, transform, world } from '../support/harness.ts';

const DEAD = { deadLetters: true };

describe('select', () => {
  const DDL = 'id INT, `a, b` INT, s STRUCT<x: INT, `y z`: STRING>, localtime STRING';
  const ROW = { id: 2, 'a, b': 3, s: { x: 4, 'y z': 'w' }, localtime: 'noon' };

  test.each([
    [['a, b', 'ID'], { 'a, b': 3, id: 2 }],
    [['id, `a, b` AS c, greatest(id, 9) most'], { id: 2, c: 3, most: 9 }],
    [['* EXCEPT (s, `a, b`)', 's.* except (x)'], { id: 2, localtime: 'noon', 'y z': 'w' }],
    [['s.x', 's."y z"', 'id + 1', '1. * id::DOUBLE AS half'], { x: 4, 'y z': 'w', '(id + 1)': 3, half: 2 }],
    [['NOT id IS NULL AS `is, set`', "'a AS b, c' AS text"], { 'is, set': true, text: 'a AS b, c' }],
    [['upper(localtime) AS current_date'], { current_date: 'NOON' }],
    [['now()', 'current_timestamp'], { 'now()': expect.any(Date), current_timestamp: expect.any(Date) }],
  ])('%j', async (items, expected) => {
    expect(await transform(DDL, [ROW], (s) => s.selectExpr(...items))).toEqual([expected]);
  });

  test('a sql step can give the time with no name, and reads a column that is named like a clock', async () => {
    const [row] = await transform(DDL, [ROW], (s) => s.sql('SELECT localtime, now() FROM batch'));
    expect(Object.values(row)).toEqual(['noon', expect.any(Date)]);
  });

  test.each([
    [(s) => s.selectExpr('* REPLACE (1 AS id)'), /only EXCEPT/],
    [(s) => s.selectExpr('* EXCEPT (di)'), /no column "di"/],
    [(s) => s.selectExpr('id.*'), /no STRUCT/],
    [(s) => s.withColumn('all', 'concat(*COLUMNS(*))'), /only in a sql step/],
    [(s) => s.where('unnest([id]) > 0'), /explode first/],
    [(s) => s.sql('SELECT json_group_array(id) FROM batch'), /perBatch/],
    [(s) => s.selectExpr('geomean(id)'), /one batch only/],
    [(s) => s.sql('WITH b AS (FROM batch) SELECT x.id FROM b x, b y'), /self-join/],
  ])('%s is refused', async (steps, message) => {
    const refusal = { code: 'INVALID_PLAN', message: expect.stringMatching(message) };
    await expect(transform(DDL, [], steps)).rejects.toMatchObject(refusal);
  });
});

describe('a large batch', () => {
  const counting = (count) => ({
    format: 'count',
    schema: () => schema('n INT'),
    latestOffset: () => ({ end: 1 }),
    read: (_, into) => into.addSql(`SELECT range::INT AS n FROM range(${count})`),
  });
  const TALLY =
    'SELECT count(*) AS kept, count(*) FILTER (n < p) AS misplaced FROM (SELECT n, lag(n) OVER () p FROM batch)';
  async function tally(count, steps, deadLetters) {
    const sink = memorySink();
    const stream = steps(readStream(counting(count)));
    await world().tick(
      stream
        .writeStream({ ...SETTINGS, deadLetters })
        .foreachBatch((b) => b.sql(TALLY, { perBatch: true }).writeTo(sink)),
    );
    return sink.rows()[0];
  }

  test.each([
    ['a long IN list', (s) => s.where('n % 10 IN (0, 1, 2, 3, 5, 6, 7, 9)'), 400_000n],
    ['a subquery in a filter', (s) => s.where('n % 10 IN (SELECT range FROM range(8))'), 400_000n],
    ['a subquery in a column', (s) => s.withColumn('x', 'n IN (FROM range(8))'), 500_000n],
    ['explode', (s) => s.withColumn('x', '[1, 2]').explode('x'), 1_000_000n],
    ['map', (s) => s.where('n % 2 = 0').map((row) => row), 250_000n],
  ])('keeps its order through %s', async (_, steps, kept) => {
    expect(await tally(500_000, steps)).toEqual({ kept, misplaced: 0n });
  });

  test.each([
    [
      'a declared type',
      (s) => s.withColumn('x', t.int(), 'CASE WHEN n % 4 = 0 THEN 0.5 ELSE 1 END'),
      /0.5 does not fit/,
    ],
    ['a null', (s) => s.selectExpr('n', 'nullif(n % 4, 0) x').as(schema('n INT, x INT NOT NULL')), /not nullable/],
    ['a filter', (s) => s.where("(CASE WHEN n % 4 = 0 THEN 'x' ELSE '1' END)::INT > 0"), /'x'/],
  ])('sets aside the rows that fail %s without a statement for each', async (_, steps, reason) => {
    const [dead, scan] = [memorySink({ name: 'dead' }), vi.spyOn(DuckWorkspace.prototype, 'scan')];
    onTestFinished(() => scan.mockRestore());
    expect(await tally(8000, steps, dead)).toEqual({ kept: 6000n, misplaced: 0n });
    expect(dead.rows().filter((letter) => reason.test(letter.reason))).toHaveLength(2000);
    expect(scan.mock.calls.length).toBeLessThan(300);
  });
});

describe('a value that a row cannot hold', () => {
  test.each([
    ['infinity', (s) => s.withColumn('x', 'v::DATE').withColumnRenamed('x', 'y'), 'withColumn'],
    ['-infinity', (s) => s.selectExpr('v', '{a: [v::TIMESTAMP]} AS x').where('true'), 'select'],
    ['290000-01-01', (s) => s.sql('SELECT v, v::TIMESTAMP AS x FROM batch'), 'sql'],
    ['5000000-01-01', (s) => s.withColumn('x', 'map([1], [v::DATE])'), 'withColumn'],
  ])('the time %s is a bad record, and never reaches a callback', async (v, steps, stage) => {
    const input = [{ v }, { v: '2020-01-01' }, { v: null }];
    const { rows, letters } = await transform('v STRING', input, (s) => steps(s).map((row) => row), DEAD);
    expect(rows.map((row) => row.v)).toEqual(['2020-01-01', null]);
    expect(letters).toMatchObject([{ stage, reason: expect.stringContaining('infinite') }]);
  });

  test("an infinite time in an aggregate's argument stays out of the state", async () => {
    const [sink, dead] = [memorySink(), memorySink({ name: 'dead' })];
    const latest = readStream(sourceOf('v STRING', [{ v: 'infinity' }, { v: '2020-01-01' }]))
      .groupBy()
      .agg({ last: 'max(v::DATE)' });
    await world().tick(latest.writeStream({ ...SETTINGS, outputMode: 'complete', deadLetters: dead }).to(sink));
    expect(sink.rows()).toEqual([{ last: '2020-01-01' }]);
    expect(dead.rows()).toMatchObject([{ stage: 'aggregate', reason: expect.stringContaining('"v::DATE"') }]);
  });

  test("a zone that does not exist is its row's fault", async () => {
    const steps = (s) => s.withColumn('x', 'timezone(z, now())');
    const { rows, letters } = await transform('z STRING', [{ z: 'Nope' }, { z: 'UTC' }], steps, DEAD);
    expect([rows, letters]).toMatchObject([[{ z: 'UTC' }], [{ reason: expect.stringContaining('Nope') }]]);
  });

  test('a map whose keys become one is a bad record', async () => {
    const steps = (s) => s.map(schema('m MAP<DECIMAL(3,1), INT>'), () => ({ m: { 1: 1, '1.0': 2 } }));
    await expect(transform('n INT', [{ n: 1 }], steps)).rejects.toThrow(/"m".*a key twice/);
  });

  test('a flatMap that returns no list fails the batch, and makes no dead letters', async () => {
    await expect(transform('n INT', [{ n: 1 }], (s) => s.flatMap(() => undefined), DEAD)).rejects.toThrow(
      /Return a list/,
    );
  });
});

test('a filter cannot change the rows that it keeps', async () => {
  const rows = await transform('a ARRAY<INT>', [{ a: [3] }, { a: [2, 1] }], (s) =>
    s.filter(({ a }) => a.sort()[0] === 1),
  );
  expect(rows).toEqual([{ a: [2, 1] }]);
});

describe('connectors', () => {
  test('format() can be the table of a join', async () => {
    const path = await mkdtemp(join(tmpdir(), 'millrace-join-'));
    onTestFinished(() => rm(path, { recursive: true }));
    await writeFile(join(path, 'a.json'), '{"id":1,"label":"one"}\n');
    const table = format('json').option('path', path).schema('id INT, label STRING');
    const sink = memorySink();
    const joined = readStream(sourceOf('id INT', [{ id: 1 }, { id: 2 }])).join(table, { on: 'id' });
    await joined.write({ mode: 'append' }).to(sink);
    expect(sink.rows()).toEqual([{ id: 1, label: 'one' }]);
  });

  test("a join's table is stopped when a later step is refused", async () => {
    const table = { schema: () => schema('id INT'), read() {}, stop: vi.fn() };
    await expect(transform('id INT', [], (s) => s.join(table, { on: 'id' }).drop('nope'))).rejects.toThrow('nope');
    expect(table.stop).toHaveBeenCalledOnce();
  });

  test.each([true, false])('a one-off write closes its sink once, when exists() says %s', async (exists) => {
    const sink = {
      name: 's',
      capabilities: memorySink().capabilities,
      exists: async () => exists,
      async addBatch() {},
    };
    const close = vi.fn();
    await readStream(sourceOf('n INT', [{ n: 1 }]))
      .write({ mode: 'ignore' })
      .to({ ...sink, close });
    expect(close).toHaveBeenCalledOnce();
  });
});
