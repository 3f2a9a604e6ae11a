import { expect, test } from 'vitest';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { at, brief, scenario } from './scenario.ts';

const events = (...pairs) => pairs.map(([id, second]) => ({ id, ts: at(second) }));

test('the first row of each key passes, in the order read, and null is a key', async () => {
  const run = scenario('id STRING, ts TIMESTAMP', (stream) => stream.dropDuplicates('id'));
  expect(await run.add(events(['b', 1], [null, 2], ['b', 3], ['a', 4]))).toEqual(events(['b', 1], [null, 2], ['a', 4]));
  await run.restart();
  expect(await run.add(events([null, 5], ['A', 6], ['a', 7]))).toEqual(events(['A', 6]));
});

test('within the watermark, a key is forgotten a delay after its first row', async () => {
  const run = scenario('id STRING, ts TIMESTAMP', (stream) =>
    stream.withWatermark('ts', '10 seconds').dropDuplicatesWithinWatermark('id'),
  );
  await run.add(events(['a', 100], ['b', 119]));
  expect(await run.add(events(['a', 120]))).toEqual([]);
  expect(brief(await run.add(events(['a', 121], ['b', 122])))).toEqual([['a', 121]]);
});

test('a row that passes keeps its origin', async () => {
  const deadLetters = memorySink({ name: 'dead' });
  const steps = (stream) => stream.dropDuplicates().withColumn('n', 'CAST(id AS INT)');
  await scenario('id STRING', steps, { deadLetters }).add([{ id: '1' }, { id: '1' }, { id: 'x' }], 3);
  expect(Object.values(deadLetters.rows()[0]).join(' ')).toMatch(/memory partition 3, row 2/);
});
