import { describe, expect, test } from 'vitest';
import { window } from '../../../lib/index.ts';
import { brief, START_MS, scenario, times } from './scenario.ts';

const counted = (options) => (stream) =>
  stream.withWatermark('ts', '0 seconds', options).groupBy(window('ts', '10 seconds')).count();

describe('a watermark per partition', () => {
  const options = { perPartition: true, idleTimeout: '1 minute' };

  test('follows the slowest partition', async () => {
    const run = scenario('ts TIMESTAMP', counted({ ...options, expectedPartitions: 2 }));
    expect(await run.add(times(5, 100), 0)).toEqual([]);
    await run.restart();
    expect(await run.add(times(6), 1)).toEqual([]);
    expect(brief(await run.add(times(7, 15), 1))).toEqual([[0, 10, 3]]);
    expect(run.state().watermarkMs).toBe(15_000);
    expect(run.lateRows()).toBe(0);
  });

  test('waits one idle timeout for partitions that it has not heard from', async () => {
    const run = scenario('ts TIMESTAMP', counted(options));
    await run.add(times(5, 100), 0);
    expect(await run.wait(59)).toEqual([]);
    expect(brief(await run.wait(1))).toEqual([[0, 10, 1]]);
  });

  test('goes on without an idle partition, and never goes back for it', async () => {
    const run = scenario('ts TIMESTAMP', counted({ ...options, expectedPartitions: 2 }));
    await run.add(times(5), 1);
    await run.wait(30);
    expect(await run.add(times(100), 0)).toEqual([]);
    expect(brief(await run.wait(30))).toEqual([[0, 10, 1]]);
    await run.add(times(20), 1);
    expect(run.state()).toMatchObject({ watermarkMs: 100_000, lateRows: 1 });
  });

  test('is the default for pushed records, so a step that loses the partition cannot come first', async () => {
    const afterMapBatch = (stream) => counted()(stream.mapBatch((rows) => rows));
    await expect(scenario('ts TIMESTAMP', afterMapBatch, { delivery: 'push' }).settle()).rejects.toThrow(
      /rows lose theirs in the step mapBatch. Move it before that step/,
    );
  });
});

test('a row beyond maxFutureSkew is kept, and makes no other row late', async () => {
  const now = START_MS / 1000;
  const run = scenario('ts TIMESTAMP', counted({ maxFutureSkew: '1 hour' }));
  await run.add(times(now, now + 86_400));
  expect(brief(await run.add(times(now + 1, now + 10)))).toEqual([[now, now + 10, 2]]);
  expect(run.state().rows).toBe(2);
  expect(run.warnings).toEqual([expect.stringContaining('beyond maxFutureSkew')]);
});

test("idleFlush closes a quiet stream's last window on a tick, and then runs no more batches", async () => {
  const run = scenario('ts TIMESTAMP', counted({ idleFlush: '30 seconds' }));
  await run.add(times(101, 102));
  expect(await run.wait(29)).toEqual([]);
  await run.restart();
  expect(brief(await run.wait(1))).toEqual([[100, 110, 2]]);
  const batches = run.progress.length;
  await run.wait(1000);
  expect(run.progress).toHaveLength(batches);
});

test('idleFlush does not make a backlog late', async () => {
  const run = scenario('ts TIMESTAMP', counted({ idleFlush: '30 seconds' }));
  await run.add(times(101));
  run.source.addData(times(102, 110));
  expect(brief(await run.wait(3600))).toEqual([[100, 110, 2]]);
});

test('the event time follows its column through a rename and a callback', async () => {
  const run = scenario('ts TIMESTAMP', (stream) =>
    stream
      .withWatermark('ts', '0 seconds')
      .withColumnRenamed('ts', 'at')
      .map((row) => row)
      .groupBy(window('at', '10 seconds'))
      .count(),
  );
  expect(brief(await run.add(times(1, 10)))).toEqual([[0, 10, 1]]);
});

test('a lane that has one pushed partition to itself needs no watermark per partition', async () => {
  const steps = (stream) => counted()(stream.mapBatch((rows) => rows));
  expect(await scenario('ts TIMESTAMP', steps, { delivery: 'push', partitionAligned: true }).settle()).toEqual([]);
});
