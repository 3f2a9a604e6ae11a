import { expect, test } from 'vitest';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { RetryableError, schema, t } from '../../../lib/index.ts';
import { at, brief, scenario } from './scenario.ts';

const DDL = 'k STRING, n BIGINT, ts TIMESTAMP';
const shapes = { state: schema({ total: t.bigint() }), output: schema('k STRING, total BIGINT, closed BOOLEAN') };
const row = (k, n, second = 100) => ({ k, n: BigInt(n), ts: at(second) });

/** Adds up a key's rows, and gives the total once more when the key times out. */
const totals =
  (timeout, andThen = () => undefined) =>
  (stream) =>
    stream
      .withWatermark('ts', '0 seconds')
      .groupBy('k')
      .flatMapGroupsWithState({ ...shapes, timeout }, ({ k }, rows, state) => {
        const total = rows.reduce((sum, { n }) => sum + n, state.value?.total ?? 0n);
        if (state.hasTimedOut) state.remove();
        else state.update({ total });
        if (!state.hasTimedOut) andThen(state, rows);
        return [{ k, total, closed: state.hasTimedOut }];
      });

test('state is exact, and survives a restart', async () => {
  const run = scenario(DDL, totals());
  await run.add([row('b', 2n ** 60n), row(null, 1), row('b', 1)]);
  await run.restart();
  expect(await run.add([row('b', 1), row(null, 1)])).toEqual([
    { k: null, total: 2n, closed: false },
    { k: 'b', total: 2n ** 60n + 2n, closed: false },
  ]);
});

test('a processing-time timeout fires once, on a tick, and new rows put it off', async () => {
  const run = scenario(
    DDL,
    totals('processingTime', (state) => state.setTimeoutDuration('10 seconds')),
  );
  await run.add([row('a', 1), row('b', 2), row('c', 3), row('d', 4)]);
  await run.wait(6);
  await run.add([row('b', 2)]);
  await run.restart();
  expect((await run.wait(5)).map((out) => out.k)).toEqual(['a', 'c', 'd']);
  expect(brief(await run.wait(6))).toEqual([['b', 4, true]]);
  expect(await run.wait(60)).toEqual([]);
  expect(run.state().rows).toBe(0);
});

test('an event-time timeout fires when the watermark is past it, and rows behind that are late', async () => {
  const run = scenario(
    DDL,
    totals('eventTime', (state, rows) => state.setTimeoutTimestamp(+rows[0].ts + 5000)),
  );
  await run.add([row('a', 1, 100)]);
  expect(brief(await run.add([row('b', 1, 105)]))).toEqual([['b', 1, false]]);
  expect(brief(await run.add([row('b', 1, 106), row('a', 1, 90)]))).toEqual([
    ['b', 2, false],
    ['a', 1, true],
  ]);
  expect(run.lateRows()).toBe(1);
});

test("a throw makes dead letters of the key's rows, and leaves its state and its timeout as they were", async () => {
  const deadLetters = memorySink({ name: 'dead' });
  const steps = totals('processingTime', (state, rows) => {
    if (rows.some(({ n }) => n < 0)) throw new Error('negative');
    state.setTimeoutDuration('10 seconds');
  });
  const run = scenario(DDL, steps, { deadLetters });
  await run.add([row('a', 1)]);
  expect(brief(await run.add([row('a', 5), row('a', -1)]))).toEqual([]);
  run.source.addData([row('a', -1)]);
  expect(brief(await run.wait(11))).toEqual([['a', 1, true]]);
  expect(deadLetters.rows().map((letter) => letter.reason)).toEqual(Array(3).fill('negative'));
});

test.each([
  [() => Promise.reject(new RetryableError('down')), /key .*a.*: down/],
  [() => undefined, /Return a list of rows/],
  [() => [{ typo: 1 }], /"typo": the schema has no such column/],
  [(_, __, state) => state.setTimeoutDuration('1 second'), /needs the option timeout: 'processingTime'/],
])('a fault that is not in the rows fails the batch (%#)', async (callback, message) => {
  const steps = (stream) => stream.groupBy('k').flatMapGroupsWithState(shapes, callback);
  const run = scenario(DDL, steps, { deadLetters: memorySink({ name: 'dead' }) });
  await expect(run.add([row('a', 1)])).rejects.toThrow(message);
});
