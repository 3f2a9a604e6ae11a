import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { KIND_COUNT } from '../../scripts/spark-diff/cases.ts';
import { difference } from '../../scripts/spark-diff/compare.ts';
import { runOnMillrace } from '../../scripts/spark-diff/millrace.ts';

/** Written by `npm run spark-diff -- --write-fixtures`. */
const recorded = readFileSync(new URL('fixtures/cases.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

test('the fixtures hold each kind of case', () => {
  expect(new Set(recorded.map((run) => `${run.case.shape} ${run.case.mode}`)).size).toBe(KIND_COUNT);
});

test.each(recorded)('every batch equals what Spark gave: $case.shape, in $case.mode mode', async (run) => {
  expect(difference(run.case, run.spark, await runOnMillrace(run.case))).toBeUndefined();
});

describe('the comparison', () => {
  const result = (rows, stateRows = 1) => ({ columns: ['a'], batches: [{ hasInput: true, stateRows, rows }] });

  test.each([
    ['a changed value', result([[1], [2.001]])],
    ['a missing row', result([[1]])],
    ['a repeated row', result([[1], [2], [2]])],
    ['another size of state', result([[1], [2]], 2)],
    ['a missing batch', { columns: ['a'], batches: [] }],
  ])('finds %s', (_, other) => {
    expect(difference({}, result([[2], [1]]), other)).toMatch(/^batch 0/);
  });
});
