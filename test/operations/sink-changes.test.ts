import { expect, test, vi } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream } from '../../lib/index.ts';
import { SETTINGS } from '../support/harness.ts';
import { code, failing, freeze, ids, log, operated, queryOf } from './support.ts';

const named = (name) => memorySink({ name });
const inCallback = (held, ...sinks) =>
  readStream(log([held]))
    .writeStream(SETTINGS)
    .foreachBatch(async (batch) => {
      for (const sink of sinks) await batch.writeTo(sink);
    });

/** A callback wrote the pending batch to a, and failed at b. */
async function pending() {
  const [w, a] = [operated(), named('a')];
  await expect(w.tick(inCallback([1], a, failing('b')))).rejects.toThrow('down');
  const { sleep } = w.clock;
  vi.spyOn(w.clock, 'sleep').mockImplementation((ms, signal) => sleep(signal ? ms : 0, signal));
  return { w, a };
}

test('a sink that foreachBatch adds, or had not reached, gets the pending batch', async () => {
  const [{ w, a }, b, c] = [await pending(), named('b'), named('c')];
  await w.tick(inCallback([1], a, b, c));
  expect([a, b, c].map(ids)).toEqual([[1], [1], [1]]);
});

test('the pending batch commits without a sink that foreachBatch no longer writes', async () => {
  const { w, a } = await pending();
  expect((await w.tick(inCallback([1], a))).status).toBe('committed');
});

test.each([
  ['inside foreachBatch', (...sinks) => inCallback([1], ...sinks)],
  ['and declared', (...sinks) => queryOf(log([[1]]), ...sinks)],
])('a sink that may be renamed %s is refused before it is written, on every retry', async (_, deploy) => {
  const [{ w, a }, renamed] = [await pending(), named('a2')];
  for (const _ of [1, 2])
    await expect(w.tick(deploy(named('b'), renamed))).rejects.toMatchObject(code('SINKS_CHANGED'));
  expect(ids(renamed)).toEqual([]);
  expect((await w.tick(deploy(a, named('b')))).status).toBe('committed');
});

test('a rename after an attempt that was killed is reported', async () => {
  const [w, a] = [operated(), named('a')];
  await w.tick(inCallback([1], a));
  const write = freeze(a, 'addBatch');
  const killed = w.tick(inCallback([1, 2], a));
  await write.arrived;
  w.advance(61_000);
  await w.tick(inCallback([1, 2], named('a2')));
  expect(w.warnings).toEqual([expect.stringContaining('new sink a2 and not to a')]);
  write.wake();
  await killed.catch(() => undefined);
});
