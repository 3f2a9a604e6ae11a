import * as fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { NO_ORIGIN } from '../../../lib/batch/origin.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { readStream, schema, window } from '../../../lib/index.ts';
import { firstToMerge, MAX_SEGMENTS } from '../../../lib/operators/stateful/state/compaction.ts';
import { SETTINGS, world } from '../../support/harness.ts';
import { at, brief, scenario } from './scenario.ts';

const counted = (stream) => stream.groupBy('k').count();
const keys = (from, count) => Array.from({ length: count }, (_, index) => ({ k: from + index }));
const stateFiles = async (run) => (await run.files()).filter((name) => name.endsWith('state.parquet'));
const tableCount = () => withWorkspace(async (own) => (await own.query('FROM duckdb_tables()')).length);

test('a warm process downloads nothing, and writes only the keys that a batch touched', async () => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 20_000));
  const snapshotBytes = run.state().sizeBytes;
  const read = vi.spyOn(run.objects, 'read');
  expect(brief(await run.add(keys(7, 1)))).toEqual([[7, 2]]);
  expect(brief(await run.add(keys(7, 1)))).toEqual([[7, 3]]);
  expect(read).not.toHaveBeenCalled();
  expect(run.state().sizeBytes - snapshotBytes).toBeLessThan(snapshotBytes / 20);
});

test('a run that was thrown away leaves no trace in the warm process', async () => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 10));
  vi.spyOn(run.objects, 'putIf').mockRejectedValueOnce(new Error('the store is down'));
  await expect(run.add(keys(0, 1))).rejects.toThrow('the store is down');
  expect(brief(await run.settle())).toEqual([[0, 2]]);
  expect(brief(await run.add(keys(0, 1)))).toEqual([[0, 3]]);
});

test('a run that is overtaken by later batches ends on its own version, and spoils none of theirs', async () => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 10));
  const { stateful } = (await run.session()).pipeline.transform;
  const stale = (await run.lane()).state.value;
  const [started, overtaken] = [Promise.withResolvers(), Promise.withResolvers()];
  const slow = withWorkspace(async (workspace) => {
    const { name } = await workspace.createTable(`SELECT 0 AS k, ${NO_ORIGIN}`);
    const createTable = workspace.createTable.bind(workspace);
    workspace.createTable = async (select) => {
      started.resolve();
      await overtaken.promise;
      return createTable(select);
    };
    const context = { workspace, lane: 'main', batchTimeMs: 0, files: { put: async () => 'unused' } };
    const { output } = await stateful.run({ schema: schema('k INT'), relation: name, rowCount: 1 }, stale, context);
    return workspace.query(`SELECT k, count FROM ${output.relation}`);
  });
  await started.promise;
  for (let batch = 0; batch < 3; batch++) await run.add(keys(0, 10));
  overtaken.resolve();
  expect(brief(await slow)).toEqual([[0, 2]]);
  const read = vi.spyOn(run.objects, 'read');
  expect(brief(await run.add(keys(0, 1)))).toEqual([[0, 5]]);
  expect(read).not.toHaveBeenCalled();
});

test('lanes that run at the same time each have their own state', async () => {
  const sink = memorySink();
  const source = {
    format: 'shards',
    shards: 3,
    schema: () => schema('k INT'),
    latestOffset: (start) => ({ end: start + 1, more: true }),
    read: (_, into, { shard }) => into.addRows(Array(shard + 1).fill({ k: shard })),
  };
  const writer = counted(readStream(source)).writeStream({ ...SETTINGS, outputMode: 'update', partitionAligned: true });
  await world().tick(writer.to(sink), { maxBatches: 3 });
  const countsOf = (k) => sink.rows().flatMap((row) => (row.k === k ? Number(row.count) : []));
  expect([0, 1, 2].map((k) => countsOf(k).join())).toEqual(['1,2,3', '2,4,6', '3,6,9']);
});

test('a warm process catches up with what another has committed', async () => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 10));
  run.source.addData(keys(0, 1));
  await run.tick(run.query);
  expect(brief(await run.add(keys(0, 1)))).toEqual([[0, 3]]);
});

test('with a watermark, rows, files and tables stay bounded, and every row is counted once', async () => {
  const tablesBefore = await tableCount();
  const run = scenario('k INT, ts TIMESTAMP', (stream) =>
    stream.withWatermark('ts', '10 seconds').groupBy('k', window('ts', '2 seconds')).count(),
  );
  for (let second = 1; second <= 30; second++) {
    if (second % 7 === 0) await run.restart();
    await run.add(keys(second, 5).map((row) => ({ ...row, ts: at(second) })));
    expect(run.state().rows).toBeLessThanOrEqual(36);
    expect((await stateFiles(run)).toSorted()).toEqual((await run.lane()).state.keep.toSorted());
  }
  await run.add([{ k: 0, ts: at(100) }]);
  expect(run.sink.rows().reduce((sum, row) => sum + row.count, 0n)).toBe(150n);
  expect(await stateFiles(run)).toHaveLength(1);
  await run.restart();
  expect(await tableCount()).toBe(tablesBefore);
});

test('compaction bounds the number of files, whatever the sizes of the deltas', () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 0, max: 24 }), { minLength: 100 }), (powers) => {
      let segments = [];
      let live = 0;
      for (const rows of powers.toSorted((a, b) => b - a).map((power) => 2 ** power)) {
        live += rows;
        const first = firstToMerge(segments, rows, live);
        segments = [...segments.slice(0, first), segments.slice(first).reduce((sum, held) => sum + held, rows)];
        expect(segments.length).toBeLessThanOrEqual(MAX_SEGMENTS);
      }
    }),
  );
});

test.each([
  ['cut short', (bytes) => bytes.subarray(0, -10)],
  ['overwritten', (bytes) => Buffer.alloc(bytes.length, 1)],
])('a state file that was %s stops the lane', async (_, damage) => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 10));
  const [file] = await stateFiles(run);
  await run.objects.put(file, damage(Buffer.concat(await Array.fromAsync((await run.objects.read(file)).body))));
  await run.restart();
  await expect(run.add(keys(0, 1))).rejects.toMatchObject({
    code: 'DAMAGED_CHECKPOINT',
    message: expect.stringContaining(file),
  });
});

test('state of a newer format is refused', async () => {
  const run = scenario('k INT', counted, { outputMode: 'update' });
  await run.add(keys(0, 1));
  const [item, lane] = [await run.checkpoints.get('q', 'lane:main'), await run.lane()];
  lane.state.value.v = 2;
  await run.checkpoints.putIf('q', { ...item, version: 'newer', value: JSON.stringify(lane) }, item.version);
  await expect(run.add(keys(0, 1))).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
});
