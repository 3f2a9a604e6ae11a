import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { chanceFor, faultsOf, SIZES } from '../../scripts/chaos/plan.ts';
import { compare, EVENTS, minimumsOf, problemsOf, Tally } from '../../scripts/chaos/verdict.ts';
import { run, tempFolder, useService } from '../services/index.ts';

describe('the verdict', () => {
  const enough = () => {
    const tally = new Tally();
    for (const [name, least] of minimumsOf(SIZES.full)) tally.add(name, least);
    return tally;
  };

  test.each([
    [['a'], { lost: 1, duplicated: 0, foreign: 0 }],
    [['a', 'a'], { lost: 1, duplicated: 1, foreign: 0 }],
    [['a', 'b', 'b', 'b'], { lost: 0, duplicated: 2, foreign: 0 }],
    [['a', 'b', 'c'], { lost: 0, duplicated: 0, foreign: 1 }],
  ])('fails a sink that holds %j for a and b', (rows, counts) => {
    const sink = compare(rows, ['a', 'b']);
    expect(sink).toMatchObject(counts);
    expect(problemsOf(SIZES.full, enough(), { sink })).toEqual(['sink differs from the input']);
  });

  test('fails a run that had too few faults', () => {
    const [tally, findings] = [enough(), { sink: compare(['b', 'a'], ['a', 'b']) }];
    expect(problemsOf(SIZES.full, tally, findings)).toEqual([]);
    tally.add(EVENTS.killInBatch, -1);
    expect(problemsOf(SIZES.full, tally, findings)).toEqual(['SIGKILL inside a batch: 199, and 200 are needed']);
  });
});

test('a seed fixes the order of the faults', () => {
  const faults = (seed) => faultsOf(SIZES.full, chanceFor(seed, 'faults'));
  expect(faults(1)).toEqual(faults(1));
  expect(faults(1)).not.toEqual(faults(2));
});

describe('the short run', () => {
  // It starts servers of its own. These only show that their programs are installed.
  useService('kafka');
  useService('mariadb');

  test(
    'leaves each record once in every sink, and nothing on the disk',
    async () => {
      const folder = tempFolder();
      const flags = ['scripts/chaos/main.ts', '--short'];
      const options = { env: { ...process.env, TMPDIR: folder }, timeoutMs: 0 };
      const output = await run(process.execPath, flags, options);
      expect(output.match(/: 0 lost, 0 duplicated, 0 foreign$/gm)).toHaveLength(4);
      expect(readdirSync(folder)).toEqual([]);
    },
    (SIZES.short.limitMinutes + 1) * 60_000,
  );
});
