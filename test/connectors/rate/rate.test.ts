import { expect, test } from 'vitest';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { rateProvider, rateSource } from '../../../lib/connectors/rate/index.ts';
import { queryOf } from '../memory/run.ts';

const START_MS = 1_700_000_000_500;
const at = (elapsedMs, until = undefined) => ({ clock: { nowMs: () => START_MS + elapsedMs }, until });
const begun = (source) => source.latestOffset(source.initialOffset(at(0)), at(0)).end;

/** Each row as [value, milliseconds since the start, partition]. */
function read(source, start, next) {
  return withWorkspace(async (workspace) => {
    const builder = new TableBuilder(source.schema(), workspace, { keepsRaw: false });
    await source.read({ start, ...next }, builder);
    const rows = await workspace.query(`FROM ${(await builder.finish()).relation}`);
    return rows.map((row) => [Number(row.value), row.timestamp - START_MS, row._mr_partition]);
  });
}

test.each([
  [{ rowsPerSecond: '10', rampUpTime: '4s' }, [2, 6, 12, 20, 30]],
  [{ rowsPerSecond: 5, rampUpTime: 2 }, [1, 3, 8]],
  [{}, [1, 2, 3]],
])("%j makes Spark's number of rows by each second", async (options, totals) => {
  const source = rateProvider.source.create(options);
  const start = begun(source);
  const batches = totals.map((_, second) => read(source, start, source.latestOffset(start, at(second * 1000 + 1999))));
  expect((await Promise.all(batches)).map((rows) => rows.length)).toEqual(totals);
});

test("rows have Spark's timestamps and partitions", async () => {
  const source = rateSource({ rowsPerSecond: 10, rampUpTime: '4 seconds', numPartitions: 4 });
  const start = source.latestOffset(begun(source), at(2000)).end;
  expect(await read(source, start, source.latestOffset(start, at(3000)))).toEqual(
    [2000, 2167, 2333, 2500, 2667, 2833].map((ms, n) => [6 + n, ms, n % 4]),
  );
});

test('there is nothing new within a second, past the available-now mark, or when the clock goes back', async () => {
  const source = rateSource();
  const start = source.latestOffset(begun(source), at(5000)).end;
  const until = await source.availableNow(at(5500));
  for (const context of [at(5999), at(9000, until), at(1000)])
    expect(source.latestOffset(start, context)).toBeUndefined();
});

test.each([
  [250, 200],
  [50, 100],
])('a backlog under a limit of %i is read %i rows at a time', async (maxRowsPerTrigger, rows) => {
  const source = rateSource({ rowsPerSecond: 100, maxRowsPerTrigger });
  const next = source.latestOffset(begun(source), at(86_400_000));
  expect(next).toMatchObject({ more: true, lag: 8_640_000 - rows });
  expect(await read(source, begun(source), next)).toHaveLength(rows);
});

test('after a change of options, a replay gives the same rows and the values go on unbroken', async () => {
  const [before, after] = [rateSource({ rowsPerSecond: 4 }), rateSource({ rowsPerSecond: 1, numPartitions: 2 })];
  const planned = before.latestOffset(begun(before), at(1000));
  expect(await read(after, begun(before), planned)).toEqual([0, 1, 2, 3].map((n) => [n, n * 250, 0]));
  expect(await read(after, planned.end, after.latestOffset(planned.end, at(2000)))).toEqual([[4, 1000, 0]]);
});

test.each(['once', 'availableNow'])('%s on a new checkpoint runs an empty batch 0, as in Spark', async (trigger) => {
  const sink = memorySink();
  await queryOf(rateSource({ rampUpTime: '1 hour' }), sink)
    .start({ trigger })
    .awaitTermination();
  expect(sink.batches()[0]).toMatchObject({ batchId: 0, rows: [] });
});

test.each([
  [{ rowsPerSecond: 0 }, /"rowsPerSecond"/],
  [{ rampUpTime: '500ms' }, /whole seconds/],
  [{ rampUpTime: -1 }, /"rampUpTime"/],
  [{ schema: 'a INT' }, /always timestamp and value/],
])('%j is refused', (options, message) => {
  expect(() => rateSource(options)).toThrow(message);
});
