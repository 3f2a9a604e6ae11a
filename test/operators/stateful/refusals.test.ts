import { describe, expect, test } from 'vitest';
import { countWindow, readStream, schema, sessionWindow, window } from '../../../lib/index.ts';
import { sourceOf } from '../../support/harness.ts';
import { at, scenario } from './scenario.ts';

const DDL = 'k STRING, n INT, ts TIMESTAMP, tags MAP<STRING, STRING>';
const hourly = window('ts', '1 hour');
const marked = (stream) => stream.withWatermark('ts', '1 minute');
const byKey = (aggregates) => (stream) => stream.groupBy('k').agg(aggregates);
const timed = { state: schema('n INT'), output: schema('n INT'), timeout: 'eventTime' };

test.each([
  ['append', (s) => s.groupBy(hourly).count(), /Call withWatermark/],
  ['append', (s) => marked(s).groupBy('k').count(), /Group by "ts"/],
  ['append', (s) => marked(s).withColumn('ts', 'now()').groupBy(hourly).count(), /after any step that overwrites it/],
  ['append', (s) => marked(marked(s)).dropDuplicates('k'), /one watermark/],
  ['append', (s) => s.withWatermark('n', '1 minute'), /"n" is INT. Make it a TIMESTAMP/],
  ['append', (s) => s.withWatermark('ts', '1 minute', { idleTimeout: '1m' }).dropDuplicates('k'), /Set perPartition/],
  ['append', (s) => s.dropDuplicatesWithinWatermark('k'), /needs a watermark/],
  ['append', (s) => s.dropDuplicates(), /"tags" holds a MAP/],
  ['append', (s) => s.groupBy('k').flatMapGroupsWithState(timed, () => []), /needs a watermark/],
  ['complete', (s) => s.dropDuplicates('k'), /needs an aggregation/],
  ['update', (s) => marked(s).groupBy(sessionWindow('ts', '1 minute')).count(), /sessions merge/],
  ['update', (s) => s.groupBy(countWindow(2)).count(), /Use append mode/],
  ['update', (s) => s.groupBy('k').count().dropDuplicates('count'), /gives a group many times/],
  ['update', (s) => s.groupBy('kk').count(), /no column "kk". Did you mean "k"/],
  ['update', byKey({ a: 'count(DISTINCT n)' }), /"a": DISTINCT aggregates/],
  ['update', byKey({ a: 'sum(n) OVER ()' }), /OVER cannot be used/],
  ['update', byKey({ a: 'median(n)' }), /The aggregates are count, sum/],
  ['update', byKey({ a: 'sum(n) + n' }), /only the group's columns/],
  ['update', byKey({ a: 'sum(k)' }), /needs a number, and gets STRING/],
  ['update', byKey({ a: 'sum(nn)' }), /"nn" not found/],
  ['update', byKey({ a: 'max(n, 2)' }), /takes one value/],
  ['update', byKey({ a: 'sum(n' }), /not closed/],
  ['update', byKey({}), /no aggregate/],
])('a plan is refused before any data is read: %s mode, %#', async (outputMode, steps, message) => {
  const refusal = { code: 'INVALID_PLAN', message: expect.stringMatching(message) };
  await expect(scenario(DDL, steps, { outputMode }).settle()).rejects.toMatchObject(refusal);
});

test.each([
  [() => window('ts', '1 minute', '2 minutes'), /slide .* is longer/],
  [() => window('ts', '1 minute', '1 minute', '1 minute'), /startTime/],
  [() => window('ts', '1 day', '1 ms'), /more than 10000 windows/],
  [() => sessionWindow('ts', '0 seconds'), /longer than zero/],
  [() => countWindow(1.5), /whole number/],
  [(s) => s.withWatermark('ts', '-1 second'), /negative/],
  [(s) => s.withWatermark('ts', '1 second', { idleFlsh: '1m' }), /Did you mean "idleFlush"/],
  [(s) => s.groupBy(hourly, hourly), /one window/],
])('a wrong value is refused where it is written: %#', (build, message) => {
  expect(() => build(readStream(sourceOf(DDL, [])))).toThrow(message);
});

describe('a new deploy', () => {
  const ROW = { k: 'a', n: 2, ts: at(1), tags: null };
  const original = byKey({ rows: 'count(*)', total: 'sum(n)' });

  test.each([
    ['key', (s) => s.groupBy('n').agg({ rows: 'count(*)', total: 'sum(n)' })],
    ['aggregate', byKey({ rows: 'count(*)', total: 'max(n)' })],
    ['type', (s) => original(s.withColumn('n', 'n * 1.5'))],
    ['mode', original, { outputMode: 'complete' }],
  ])('is refused when it changes the %s', async (_, steps, options) => {
    const run = scenario(DDL, original, { outputMode: 'update' });
    await run.add([ROW]);
    await run.restart(steps, options);
    await expect(run.add([ROW])).rejects.toThrow(/made for groupBy\(k STRING\).*millrace reset/);
  });

  test('keeps the state when stateless steps, names and the order of aggregates change', async () => {
    const run = scenario(DDL, original, { outputMode: 'update' });
    await run.add([ROW]);
    await run.restart((s) => byKey({ doubled: '2 * SUM("n")', seen: 'count(1)' })(s.where('n > 0')));
    expect(await run.add([ROW])).toEqual([{ k: 'a', doubled: 8n, seen: 2n }]);
  });
});

test.each([
  ['no step', (s) => s, ['window_start', 'window_end', 'k']],
  ['a filter and a new column', (s) => s.where('count > 1').withColumn('x', '1'), ['window_start', 'window_end', 'k']],
  [
    'a swap of names',
    (s) => s.withColumnRenamed('k', 'j').withColumnRenamed('count', 'k'),
    ['window_start', 'window_end', 'j'],
  ],
  [
    'a select',
    (s) => s.selectExpr('window_start AS since', 'window_end', '`k` AS j', 'count AS k'),
    ['since', 'window_end', 'j'],
  ],
  ['a star', (s) => s.selectExpr('*', 'count + 1 AS more'), ['window_start', 'window_end', 'k']],
  ['a star that replaces a key', (s) => s.selectExpr('* EXCEPT (k)', 'lower(k) AS k'), undefined],
  ['a step that multiplies rows', (s) => s.withColumn('x', '[1, 2]').explode('x'), undefined],
  ['a select that multiplies rows', (s) => s.selectExpr('*', 'unnest([1, 2]) AS x'), undefined],
  ['an overwritten key', (s) => s.withColumn('k', 'lower(k)'), undefined],
  ['a dropped key', (s) => s.drop('k'), undefined],
  ['a callback', (s) => s.map((row) => row), undefined],
])('the keys that a sink is told of, after %s', async (_, after, keys) => {
  const run = scenario(DDL, (s) => after(s.groupBy('k', hourly).count()), { outputMode: 'update' });
  const opened = [];
  run.sink.open = (context) => opened.push(context.keys);
  await run.settle();
  expect(opened).toEqual([keys]);
  expect(run.warnings).toHaveLength(keys ? 0 : 1);
});
