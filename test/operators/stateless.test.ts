import { describe, expect, test, vi } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { RetryableError, readStream, schema, t, timestampFromMicros, timestampToMicros } from '../../lib/index.ts';
import { SETTINGS, sourceOf, transform, world } from '../support/harness.ts';

const numbers = (count) => Array.from({ length: count }, (_, n) => ({ n }));

describe('SQL steps', () => {
  test('select, rename, drop and withColumn keep row order and awkward names', async () => {
    const rows = await transform(
      '`a"b` INT, `load` STRING, rowid INT',
      [2, 1].map((n) => ({ 'a"b': n, load: 'x', rowid: 0 })),
      (s) =>
        s
          .withColumn('it`s', t.bigint(), '`a"b` * 2')
          .withColumnRenamed('load', 'key')
          .drop('rowid')
          .select('it`s', 'key'),
    );
    expect(rows).toEqual([
      { 'it`s': 4n, key: 'x' },
      { 'it`s': 2n, key: 'x' },
    ]);
  });

  test('selectExpr expands stars and structs, and gives exotic results a type that a row can hold', async () => {
    const rows = await transform('id INT, s STRUCT<a: INT, b: STRING>', [{ id: 1, s: { a: 2, b: 'x' } }], (s) =>
      s.selectExpr('* EXCLUDE (s)', 's.*', 'id::HUGEINT AS huge -- a comment', "TIMESTAMP '2020-01-01' AS at"),
    );
    expect(rows).toEqual([{ id: 1, a: 2, b: 'x', huge: '1', at: new Date('2020-01-01Z') }]);
  });

  test('a timestamp literal keeps its offset', async () => {
    const input = [{ ts: new Date('2020-01-01T00:00Z') }];
    expect(await transform('ts TIMESTAMP', input, (s) => s.where("ts = '2020-01-01 08:00:00+08:00'"))).toEqual(input);
  });

  test.each([
    ['an unknown column', (s) => s.where('nope > 1'), /nope/],
    ['a condition that is no boolean', (s) => s.where('n + 1'), /not a condition/],
    [
      'a declared type that does not match',
      (s) => s.withColumn('x', t.int(), "'1.7'"),
      /declared INT, but its value is STRING/,
    ],
    ['an aggregate in a projection', (s) => s.selectExpr('sum(n)'), /aggregate sum would see one batch only/],
    ['a window function', (s) => s.withColumn('x', 'row_number() OVER ()'), /window function/],
    ['a dropped column that is not there', (s) => s.drop('m'), /Did you mean "n"/],
    ['a type that rows cannot hold', (s) => s.selectExpr('INTERVAL 1 DAY AS i'), /INTERVAL/],
    ['exploding a number', (s) => s.explode('n'), /ARRAY or a MAP/],
    ['a sql step that is not a SELECT', (s) => s.sql('DROP TABLE batch'), /one SELECT/],
    ...[
      'count(*) FROM batch',
      'DISTINCT n FROM batch',
      'n FROM batch LIMIT 1',
      'n FROM batch GROUP BY ALL',
      'a.n FROM batch a, batch b',
      'n FROM batch UNION FROM batch',
    ].map((rest) => [`SELECT ${rest}`, (s) => s.sql(`SELECT ${rest}`), /perBatch/]),
  ])('%s fails before any data is read', async (_, steps, message) => {
    const source = sourceOf('n INT', numbers(1));
    const asked = vi.spyOn(source, 'latestOffset');
    const failure = world().tick(steps(readStream(source)).writeStream(SETTINGS).to(memorySink()));
    await expect(failure).rejects.toMatchObject({ code: 'INVALID_PLAN', message: expect.stringMatching(message) });
    expect(asked).not.toHaveBeenCalled();
  });

  test('a sql step runs row by row freely, and across rows with perBatch', async () => {
    const rows = await transform('n INT', numbers(4), (s) =>
      s
        .sql('WITH odd AS (FROM batch WHERE n % 2 = 1) SELECT abs(n) * 10 AS n FROM odd;')
        .sql('SELECT sum(n) AS total FROM batch', { perBatch: true })
        .as(schema({ total: t.int() })),
    );
    expect(rows).toEqual([{ total: 40 }]);
  });

  test("the current time is the batch's, also in a replay, and text that looks like it is left alone", async () => {
    const w = world();
    const seen = [];
    const query = readStream(sourceOf('n INT', numbers(1)))
      .selectExpr('now() AS a', 'CURRENT_TIMESTAMP AS b', 'current_date AS c', "'now()' AS d")
      .writeStream(SETTINGS)
      .foreachBatch(async (batch) => {
        if (seen.push(...(await batch.collect())) === 1) throw new Error('down');
      });
    await expect(w.tick(query)).rejects.toThrow('down');
    w.advance(86_400_000);
    const at = new Date((await w.tick(query)).batches[0].batchTimeMs);
    const expected = { a: at, b: at, c: at.toISOString().slice(0, 10), d: 'now()' };
    expect(seen).toEqual([expected, expected]);
  });

  test('explode gives a row for each element or entry, and explodeOuter keeps rows with none', async () => {
    const input = [
      { id: 1, v: [7, 8] },
      { id: 2, v: [] },
      { id: 3, v: null },
    ];
    const pairs = async (steps) => (await transform('id INT, v ARRAY<INT>', input, steps)).map(({ id, v }) => [id, v]);
    expect(await pairs((s) => s.explode('v'))).toEqual([
      [1, 7],
      [1, 8],
    ]);
    expect(await pairs((s) => s.explodeOuter('v'))).toEqual([
      [1, 7],
      [1, 8],
      [2, null],
      [3, null],
    ]);
    expect(await transform('m MAP<STRING, INT>', [{ m: { a: 1, b: 2 } }], (s) => s.explode('m'))).toEqual([
      { key: 'a', value: 1 },
      { key: 'b', value: 2 },
    ]);
  });

  test('JSON goes to columns and back with exact values', async () => {
    const text = '{"id":9023393775362049,"amount":12345678901234567890.123456789,"tags":["😀"]}';
    const Parsed = schema('id BIGINT, amount DECIMAL(29,9), tags ARRAY<STRING>');
    const { rows, letters } = await transform(
      'k INT, value STRING',
      [
        { k: 1, value: '{"id":1.7}' },
        { k: 2, value: text },
        { k: 3, value: null },
      ],
      (s) => s.fromJson('value', Parsed).toJson('value', Parsed.names).select('k', 'value'),
      { deadLetters: true },
    );
    expect(rows).toEqual([
      { k: 2, value: text },
      { k: 3, value: '{"id":null,"amount":null,"tags":null}' },
    ]);
    expect(letters).toMatchObject([{ stage: 'fromJson', reason: expect.stringMatching(/"id".*1\.7/) }]);
  });

  test.each([
    ['a cast', (s) => s.withColumn('v', 'v::INT')],
    ['a cast in a filter', (s) => s.where('v::INT > 0')],
    ['a cast beside a volatile function', (s) => s.selectExpr('v::INT + floor(random())::INT AS v')],
    ['a sql step', (s) => s.sql('SELECT v::INT AS v FROM batch')],
  ])('%s that fails on some rows sets only those aside', async (_, steps) => {
    const input = ['1', 'x', '3', '4', 'y'].map((v) => ({ v }));
    const { rows, letters } = await transform('v STRING', input, (s) => steps(s.where('true')), { deadLetters: true });
    expect(rows.map((row) => Number(row.v))).toEqual([1, 3, 4]);
    expect(letters.map((letter) => letter.raw)).toEqual(['{"v":"x"}', '{"v":"y"}']);
    await expect(transform('v STRING', input, steps)).rejects.toThrow(/row 1 .*'x'.*deadLetters/);
  });

  test('a declared type never rounds, and never holds a null that it does not allow', async () => {
    const input = [2, 1.7, null].map((v) => ({ v }));
    const { rows, letters } = await transform('v DOUBLE', input, (s) => s.withColumn('v', t.int(), 'v'), {
      deadLetters: true,
    });
    expect(rows).toEqual([{ v: 2 }]);
    expect(letters.map((letter) => letter.reason)).toEqual([
      expect.stringContaining('1.7 does not fit INT'),
      expect.stringContaining('not nullable'),
    ]);
  });
});

describe('callbacks', () => {
  test('map, filter and flatMap keep order and origins over many chunks', async () => {
    const { rows, letters } = await transform(
      'n INT',
      numbers(9000),
      (s) =>
        s
          .filter((row) => row.n % 2 === 0)
          .flatMap((row) => [row, { n: row.n + 1 }])
          .map(schema({ text: t.string() }), ({ n }) => ({ text: n === 8001 ? n.nope.nope : String(n) })),
      { deadLetters: true },
    );
    expect(rows.map((row) => Number(row.text))).toEqual(
      numbers(9000)
        .map(({ n }) => n)
        .filter((n) => n !== 8001),
    );
    expect(letters).toMatchObject([{ stage: 'map', origin: expect.stringMatching(/row 8000$/), raw: '{"n":8000}' }]);
  });

  test('microseconds survive unless the callback changes the value', async () => {
    const at = () => timestampFromMicros(1_700_000_000_123_456n);
    const [row] = await transform('a TIMESTAMP, b TIMESTAMP', [{ a: at(), b: at() }], (s) =>
      s.map((given) => {
        given.b.setUTCMilliseconds(0);
        return { ...given };
      }),
    );
    expect([row.a, row.b].map(timestampToMicros)).toEqual([1_700_000_000_123_456n, 1_700_000_000_000_000n]);
  });

  test('mapBatch sees all rows at once, and may wait', async () => {
    const rows = await transform('n INT', numbers(3000), (s) => s.mapBatch(async (all) => [{ n: all.length }]));
    expect(rows).toEqual([{ n: 3000 }]);
  });

  test.each([
    ['returns a field that its schema lacks', (s) => s.map((row) => ({ ...row, extra: 1 })), /"extra".*new schema/],
    ['is async', (s) => s.filter(async () => false), /mapBatch/],
    [
      'reports an outage',
      (s) =>
        s.map(() => {
          throw new RetryableError('lookup is down');
        }),
      /lookup is down/,
    ],
  ])('a callback that %s fails the batch, and makes no dead letter', async (_, steps, message) => {
    await expect(transform('n INT', numbers(1), steps, { deadLetters: true })).rejects.toThrow(message);
  });
});

describe('joins', () => {
  const lookup = (rows) => ({
    schema: () => schema('id BIGINT, label STRING NOT NULL'),
    read: vi.fn((into) => into.addRows(rows)),
    stop: vi.fn(),
  });

  test('an inner join drops rows with no match, and a left join keeps them', async () => {
    const table = lookup([
      { id: 2, label: 'b' },
      { id: 0, label: 'a' },
      { id: 2, label: 'c' },
    ]);
    const labels = async (how) =>
      (await transform('n INT', numbers(3), (s) => s.join(table, { on: { n: 'id' }, how }))).map((row) => row.label);
    expect(await labels('inner')).toEqual(['a', 'b', 'c']);
    expect(await labels('left')).toEqual(['a', null, 'b', 'c']);
  });

  test.each(['the stream', 'foreachBatch'])(
    'a table joined in %s is read again only after its interval',
    async (where) => {
      const rows = [{ id: 0, label: 'old' }];
      const [table, source, sink, w] = [lookup(rows), sourceOf('id INT', []), memorySink(), world()];
      const joined = (s) => s.join(table, { on: 'id', refreshInterval: '1 minute' });
      const engine = w.engine(
        where === 'the stream'
          ? joined(readStream(source)).writeStream(SETTINGS).to(sink)
          : readStream(source)
              .writeStream(SETTINGS)
              .foreachBatch((batch) => joined(batch).writeTo(sink)),
      );
      for (const waitMs of [0, 30_000, 31_000]) {
        w.advance(waitMs);
        source.addData([{ id: 0 }]);
        await engine.tick({ deadline: w.deadline() });
        rows[0] = { id: 0, label: 'new' };
      }
      await engine.close();
      expect(sink.rows().map((row) => row.label)).toEqual(['old', 'old', 'new']);
      expect(table.read).toHaveBeenCalledTimes(2);
      expect(table.stop).toHaveBeenCalledOnce();
    },
  );

  test('keys of different kinds, and columns that clash, are refused', async () => {
    const join = (s) => s.join(lookup([]), { on: 'id' });
    await expect(transform('id STRING', [], join)).rejects.toThrow(/STRING.*BIGINT/);
    await expect(transform('id INT, label INT', [], join)).rejects.toThrow(/both have a column "label"/);
  });
});
