import { describe, expect, test } from 'vitest';
import { PLANTS } from './plants.ts';
import { describeFailure, faultCounts, runSeeds } from './seeds.ts';

const SEEDS = 250;
const TIMEOUT_MS = 900_000;

test(`each sink holds each row once under ${SEEDS} seeds, which between them fire every fault`, {
  timeout: TIMEOUT_MS,
}, async () => {
  const results = await runSeeds({ first: 0, count: SEEDS });
  const failed = results.filter(({ violations }) => violations.length > 0);
  expect(failed.map((result) => describeFailure(result)).join('\n')).toBe('');
  expect(results).toHaveLength(SEEDS);
  expect(Object.entries(faultCounts(results)).filter(([, count]) => count === 0)).toEqual([]);
});

test('a seed gives the same trace in another process, whatever ran before it there', {
  timeout: TIMEOUT_MS,
}, async () => {
  const range = { first: 0, count: 12, keepsTrace: true };
  const [together, apart] = await Promise.all([runSeeds(range), runSeeds({ ...range, workers: 2 })]);
  expect(apart).toEqual(together);
  expect(new Set(together.map(({ trace }) => String(trace))).size).toBe(range.count);
});

describe('the checker catches', () => {
  const symptoms = {
    'no plan before the write': /^(lost|duplicated):/,
    'no token on the commit': /^(lost|duplicated):/,
    'a ledger outside the transaction': /^duplicated:/,
    'no queryId in the key': /^lost:/,
    'no lane in the key': /^lost:/,
    'the Kafka marker read before fencing': /^duplicated:/,
    "no condition on the file sink's head": /^(lost|duplicated):/,
    'an outcome that each attempt decides anew': /^(mixed|lost|duplicated|contradicted):/,
    'no receipt with the rows': /^(lost|contradicted):/,
    'clean-up that ignores what the commit refers to': /DAMAGED_CHECKPOINT|is missing/,
  };

  test.for(Object.keys(PLANTS))('%s', { timeout: TIMEOUT_MS }, async (plant) => {
    const caught = (await runSeeds({ first: 0, count: 10_000, plant, stopsAtViolation: true })).at(-1);
    expect(caught.violations).toContainEqual(expect.stringMatching(symptoms[plant]));
    expect(describeFailure(caught, plant)).toContain(`npm run simulate -- --seed ${caught.seed} --plant "${plant}"`);
  });
});
