import { expect, test } from 'vitest';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { agg, t, timestampFromMicros, timestampToMicros } from '../../../lib/index.ts';
import { scenario } from './scenario.ts';

/** Aggregates each list of values as a batch of its own, from a cold start, and returns the last result. */
async function over(type, aggregates, ...batches) {
  const run = scenario(`x ${type}`, (stream) => stream.groupBy().agg(aggregates), { outputMode: 'update' });
  let rows = [];
  for (const values of batches) {
    await run.restart();
    rows = await run.add(values.map((x) => ({ x })));
  }
  return rows[0];
}

test('every function merges across batches', async () => {
  const names = [
    'count',
    'sum',
    'avg',
    'min',
    'max',
    'first',
    'last',
    'collectList',
    'collectSet',
    'stddev',
    'variance',
  ];
  const all = Object.fromEntries(names.map((name) => [name, agg[name]('x')]));
  const firstSet = agg.first('x', { ignoreNulls: true });
  expect(await over('INT', { ...all, firstSet, rows: agg.count() }, [null], [5, 1], [5, 1, 3])).toEqual({
    ...{ count: 5n, sum: 15n, avg: 3, min: 1, max: 5, first: null, last: 3, firstSet: 5, rows: 6n },
    ...{ collectList: [5, 1, 5, 1, 3], collectSet: [1, 3, 5], stddev: 2, variance: 4 },
  });
});

test('BIGINT and DECIMAL stay exact beyond a double', async () => {
  expect(await over('BIGINT', { sum: 'sum(x)' }, [2n ** 62n + 1n], [2n ** 61n])).toEqual({ sum: 3n * 2n ** 61n + 1n });
  const large = '-1234567890123456789012345.78';
  expect(await over('DECIMAL(27,2)', { sum: 'sum(x)', avg: 'avg(x)' }, [large], ['0.01', '0.03'])).toEqual({
    sum: '-1234567890123456789012345.74',
    avg: '-411522630041152263004115.246667',
  });
});

test.each([
  ['DECIMAL(2,2)', ['0.99', '0.98', '0.98'], '2.95', '0.983333'],
  ['DECIMAL(1,0)', ['-1', ...Array(31).fill('0')], '-1', '-0.0313'],
  ['DECIMAL(38,38)', ['0.5', '0.25'], '0.75'.padEnd(40, '0'), '0.375'.padEnd(40, '0')],
  ['DECIMAL(9,2)', [null], null, null],
  ['FLOAT', [0.5, 0.25], 0.75, 0.375],
  ['TINYINT', [127, 127], 254n, 127],
])("the sum and the average of %s have Spark's type and rounding", async (type, values, sum, avg) => {
  expect(await over(type, { sum: 'sum(x)', avg: 'avg(x)' }, values)).toEqual({ sum, avg });
});

test.each([
  ['BIGINT', [2n ** 63n - 1n], [1n]],
  ['BIGINT', [-(2n ** 63n), -1n]],
  ['DECIMAL(38,0)', ['9'.repeat(38)], ['1']],
  ['DECIMAL(38,0)', Array(4).fill('9'.repeat(38))],
])('a sum that overflows %s fails the batch', async (type, ...batches) => {
  await expect(over(type, { sum: 'sum(x)' }, ...batches)).rejects.toThrow(/step aggregate: .*overflow/i);
});

test('variance stays accurate far from zero, and passes NaN on', async () => {
  const { v } = await over('DOUBLE', { v: 'variance(x)' }, [1e12 + 1], [1e12 + 2, 1e12 + 3]);
  expect(v).toBeCloseTo(1, 6);
  expect(await over('DOUBLE', { v: 'stddev(x)' }, [1, Number.NaN], [2])).toEqual({ v: Number.NaN });
});

test('nested values and microseconds survive in the state', async () => {
  const x = { m: new Map([['a', [1n, null]]]), at: timestampFromMicros(1_000_001n), bytes: Buffer.from([0, 255]) };
  const type = 'STRUCT<m MAP<STRING, ARRAY<BIGINT>>, at TIMESTAMP, bytes BINARY>';
  const { first } = await over(type, { first: agg.first('x') }, [x], [null]);
  expect({ ...first, bytes: Buffer.from(first.bytes) }).toEqual(x);
  expect(timestampToMicros(first.at)).toBe(1_000_001n);
});

test('SQL can filter, compute around aggregates and declare a type', async () => {
  const aggregates = {
    seconds: 'sum(x * 60)',
    range: 'max(`x`) - MIN ( x ) -- sum(',
    odd: "count(*) FILTER (WHERE x % 2 = 1 AND ')' <> ',')",
    distinct: agg.expr(t.int(), 'len(collect_set(x))'),
  };
  expect(await over('INT', aggregates, [1, 2], [7, 7])).toEqual({ seconds: 1020n, range: 6, odd: 3n, distinct: 3 });
});

test('a row on which an argument fails is a dead letter, and counts nowhere', async () => {
  const deadLetters = memorySink({ name: 'dead' });
  const steps = (stream) => stream.groupBy().agg({ n: 'count(*)', total: 'sum(CAST(x AS INT))' });
  const run = scenario('x STRING', steps, { outputMode: 'update', deadLetters });
  expect(await run.add([{ x: '1' }, { x: 'two' }, { x: '3' }])).toEqual([{ n: 2n, total: 4n }]);
  expect(deadLetters.rows()).toMatchObject([{ stage: 'aggregate', reason: expect.stringContaining('two') }]);
});
