import { describe, expect, test } from 'vitest';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { agg, countWindow, processingTimeWindow, readStream, sessionWindow, window } from '../../../lib/index.ts';
import { sourceOf } from '../../support/harness.ts';
import { at, brief, START_MS, scenario, times } from './scenario.ts';

const counted = (stream) => stream.withWatermark('ts', '10 seconds').groupBy(window('ts', '5 seconds')).count();

describe('windows on event time', () => {
  test('append gives a window once, when the watermark reaches its end', async () => {
    const run = scenario('ts TIMESTAMP', counted);
    expect(await run.add(times(10, 11, 12, 13, 14, 15))).toEqual([]);
    expect(await run.add(times(25))).toEqual([{ window_start: at(10), window_end: at(15), count: 5n }]);
    expect(run.state()).toMatchObject({ rows: 2, watermarkMs: 15_000 });
    await run.restart();
    expect(brief(await run.add(times(10, 27, 30)))).toEqual([[15, 20, 1]]);
    expect(run.lateRows()).toBe(1);
  });

  test('update gives the groups that a batch touched', async () => {
    const run = scenario('ts TIMESTAMP', counted, { outputMode: 'update' });
    await run.add(times(10, 11, 15));
    expect(brief(await run.add(times(25)))).toEqual([[25, 30, 1]]);
    expect(brief(await run.add(times(10, 25)))).toEqual([[25, 30, 2]]);
  });

  test('complete gives every group, and nothing is late', async () => {
    const run = scenario('ts TIMESTAMP', counted, { outputMode: 'complete' });
    await run.add(times(10, 11, 12));
    await run.add(times(50));
    expect(brief(await run.add(times(10)))).toEqual([
      [10, 15, 4],
      [50, 55, 1],
    ]);
  });

  test('late rows and rows with no time are counted, and go to their sink as they came', async () => {
    const lateRows = memorySink({ name: 'late' });
    const run = scenario('ts TIMESTAMP', counted, { lateRows });
    await run.add(times(100));
    await run.add(times(3, null, 95));
    expect(lateRows.rows()).toEqual(times(3, null));
    expect(run.lateRows()).toBe(2);
    expect(run.warnings).toEqual([expect.stringContaining('1 row(s) with no time in "ts"')]);
  });

  test('sliding windows honour a start time, also before 1970', async () => {
    const steps = (stream) => stream.groupBy(window('ts', '10 seconds', '6 seconds', '5 seconds')).count();
    const run = scenario('ts TIMESTAMP', steps, { outputMode: 'complete' });
    expect(brief(await run.add(times(2, 4)))).toEqual([
      [-7, 3, 1],
      [-1, 9, 2],
    ]);
  });

  test('a row joins two stored sessions into one', async () => {
    const run = scenario('k STRING, ts TIMESTAMP', (stream) =>
      stream.withWatermark('ts', '1 minute').groupBy('k', sessionWindow('ts', '10 seconds')).count(),
    );
    const rows = (...seconds) => seconds.map((second) => ({ k: 'a', ts: at(second) }));
    await run.add(rows(100, 118));
    await run.restart();
    await run.add(rows(109));
    expect(run.state().rows).toBe(1);
    expect(brief(await run.add(rows(200)))).toEqual([[100, 128, 'a', 3]]);
  });

  test('windows roll up into larger ones', async () => {
    const run = scenario('ts TIMESTAMP', (stream) =>
      counted(stream)
        .groupBy(window('window', '10 seconds'))
        .agg({ rows: agg.sum('count'), windows: agg.count() }),
    );
    await run.add(times(11, 12, 19, 20));
    expect(brief(await run.add(times(30)))).toEqual([[10, 20, 3, 2]]);
  });
});

describe('windows on processing time', () => {
  const collected = (stream) => stream.groupBy(processingTimeWindow('10 seconds')).agg({ rows: agg.rows() });

  test('a tick closes the window, and hands on its rows as one list', async () => {
    const run = scenario('n INT', collected);
    await run.add([{ n: 2 }, { n: null }]);
    expect(await run.wait(9)).toEqual([]);
    await run.restart();
    await run.add([{ n: 1 }]);
    const [start, end] = [new Date(START_MS), new Date(START_MS + 10_000)];
    expect(await run.wait(1)).toEqual([
      { window_start: start, window_end: end, rows: [{ n: 2 }, { n: null }, { n: 1 }] },
    ]);
    expect(run.state().rows).toBe(0);
  });

  test('a clock that goes back does not open a closed window again', async () => {
    const run = scenario('n INT', collected);
    await run.add([{ n: 1 }]);
    await run.wait(10);
    await run.wait(-2);
    await run.add([{ n: 2 }]);
    expect(await run.wait(12)).toMatchObject([{ window_start: new Date(START_MS + 10_000), rows: [{ n: 2 }] }]);
  });
});

test('count windows fill across batches, and are given out in the order that they filled', async () => {
  const run = scenario('k STRING, n INT', (stream) =>
    stream.groupBy('k', countWindow(2)).agg({ ns: agg.collectList('n') }),
  );
  const rows = (keys, from) => [...keys].map((k, index) => ({ k: k === '-' ? null : k, n: from + index }));
  expect(brief(await run.add(rows('a-bb', 1)))).toEqual([['b', [3, 4]]]);
  await run.restart();
  expect(brief(await run.add(rows('-aaaa', 5)))).toEqual([
    [null, [2, 5]],
    ['a', [1, 6]],
    ['a', [7, 8]],
  ]);
  expect(run.state().rows).toBe(1);
  expect(brief(await run.add(rows('a', 10)))).toEqual([['a', [9, 10]]]);
  expect(run.state().rows).toBe(0);
});

test.each([
  ['event-time', counted, 2],
  ['unwatermarked', (stream) => stream.groupBy(window('ts', '5 seconds')).count(), 2],
  ['session', (stream) => stream.groupBy(sessionWindow('ts', '5 seconds')).count(), 2],
  ['processing-time', (stream) => stream.groupBy(processingTimeWindow('1 day')).count(), 1],
  ['count', (stream) => stream.groupBy(countWindow(2)).count(), 2],
])('a one-off write gives all %s windows, open or not', async (_, steps, windows) => {
  const sink = memorySink();
  await steps(readStream(sourceOf('ts TIMESTAMP', times(-4, -3, 100))))
    .write()
    .to(sink);
  expect(sink.rows()).toHaveLength(windows);
  expect(sink.rows().reduce((sum, row) => sum + row.count, 0n)).toBe(3n);
});

test.each([
  ['sliding', window('start', '2 seconds', '1 second'), [1n, 2n, 1n]],
  ['session', sessionWindow('start', '2 seconds'), [2n]],
  ['count', countWindow(2), [2n]],
])('%s windows take columns named like the parts of their own SQL', async (_, spec, counts) => {
  const ddl = 'batch STRUCT<known INT>, known INT, rowid INT, start TIMESTAMP';
  const steps = (stream) =>
    stream
      .withWatermark('start', '1 second')
      .dropDuplicates('batch', 'rowid')
      .groupBy('batch', spec)
      .agg({ n: agg.count(), a: agg.collectList('known'), b: agg.variance('rowid') });
  const run = scenario(ddl, steps);
  const row = (known, second) => ({ batch: { known }, known, rowid: second, start: at(second) });
  await run.add([row(1, 10)]);
  await run.add([row(1, 10), row(1, 11), row(2, 100)]);
  expect(run.sink.rows().map(({ n }) => n)).toEqual(counts);
});
