import { describe, expect, test, vi } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { agg, readStream } from '../../lib/index.ts';
import { pushed } from '../connectors/kafka/support.ts';
import { SETTINGS } from '../support/harness.ts';
import { applied, code, failing, freeze, ids, log, operated, queryOf, shown, sortedIds, trigger } from './support.ts';

const REFUSED = code('LAYOUT_CHANGED');

/** Of three shards, one has committed, one has a batch in sink a and not in b, and one has not started. */
async function underWay() {
  const [w, held, a, b] = [operated(), [[1], [2], [3]], memorySink({ name: 'a' }), memorySink({ name: 'b' })];
  const sharded = (shards, second = b) => queryOf(log(held, { shards }), a, second);
  await w.tick(sharded(3), { shard: 0 });
  await expect(w.tick(sharded(3, failing('b')), { shard: 1 })).rejects.toThrow('down');
  held[0].push(4);
  held[1].push(5);
  const expectEachOnce = () => expect([sortedIds(a), sortedIds(b)]).toEqual(Array(2).fill([1, 2, 3, 4, 5]));
  return { w, sharded, expectEachOnce };
}

test('finishes pending batches, refuses the old deploy on every lane, and goes on under a new queryId', async () => {
  const { w, sharded, expectEachOnce } = await underWay();
  const { queryId } = await w.status();
  await expect(w.tick(sharded(2))).rejects.toMatchObject(REFUSED);
  await applied(w.migrate(sharded(2)));
  for (const shard of [0, 1, 2]) await expect(w.tick(sharded(3), { shard })).rejects.toMatchObject(REFUSED);
  await w.tick(sharded(2));
  expectEachOnce();
  const status = await w.status();
  expect([status.queryId === queryId, status.lanes.length]).toEqual([false, 2]);
  expect((await w.migrate(sharded(2))).apply).toBeUndefined();
  await applied(w.migrate(sharded(3)));
  expect((await w.tick(sharded(3))).status).toBe('idle');
});

// One write to the query, three to close the lanes, two for the pending batch, and the switch.
test.each([0, 1, 2, 3, 4, 5, 6].flatMap((write) => ['before', 'after'].map((when) => [when, write])))(
  'survives a crash %s its write %i, while both deploys keep running',
  async (when, write) => {
    const { w, sharded, expectEachOnce } = await underWay();
    const putIf = w.checkpoints.putIf.bind(w.checkpoints);
    let writes = 0;
    w.checkpoints.putIf = async (...args) => {
      const at = writes++;
      const result = (at < write || (at === write && when === 'after')) && (await putIf(...args));
      return at < write ? result : Promise.reject(new Error('crashed'));
    };
    await expect(applied(w.migrate(sharded(2)))).rejects.toThrow('crashed');
    w.checkpoints.putIf = putIf;
    w.advance(61_000);
    for (const shards of [3, 2]) await w.tick(sharded(shards)).catch(() => undefined);
    await (await w.migrate(sharded(2))).apply?.();
    await w.tick(sharded(2));
    expectEachOnce();
  },
);

test('waits for a running batch, and refuses an invocation that was about to start a lane', async () => {
  const [w, held, sink] = [operated(), [[1], [2]], memorySink()];
  const sharded = (shards) => queryOf(log(held, { shards }), sink);
  const write = freeze(sink, 'addBatch');
  const running = w.tick(sharded(2), { shard: 0 });
  await write.arrived;
  const take = freeze(w.checkpoints, 'putIf');
  const starting = w.tick(sharded(2), { shard: 1 });
  await take.arrived;
  const migrating = applied(w.migrate(sharded(1)));
  await vi.waitUntil(() => w.warnings.some((warning) => warning.includes('Waiting for lane shard-0')), 20_000);
  write.wake();
  await Promise.all([running, migrating]);
  take.wake();
  expect((await starting).status).toBe('busy');
  await w.tick(sharded(1));
  expect(ids(sink)).toEqual([1, 2]);
});

test('that cannot finish a batch leaves the lanes closed, and the old pipeline calls it off', async () => {
  const { w, sharded, expectEachOnce } = await underWay();
  await expect(applied(w.migrate(sharded(2, failing('b'))))).rejects.toThrow('lane shard-1: batch 0: sink b: down');
  await expect(w.tick(sharded(3))).rejects.toThrow('is being migrated');
  await expect(w.reset(sharded(3), { target: { to: 'latest' } })).rejects.toMatchObject(REFUSED);
  expect((await w.status()).migratingTo.lanes).toBe(2);
  await applied(w.migrate(sharded(3)));
  for (const _ of [1, 2]) await w.tick(sharded(3));
  expectEachOnce();
});

test('drains a paused pipeline, which stays paused', async () => {
  const { w, sharded, expectEachOnce } = await underWay();
  const shownBefore = await w.migrate(sharded(1));
  await applied(w.pause());
  await expect(shownBefore.apply()).rejects.toMatchObject(code('LANE_BUSY'));
  await applied(w.migrate(sharded(1)));
  expect((await w.tick(sharded(1))).status).toBe('paused');
  await applied(w.resume());
  await w.tick(sharded(1));
  expectEachOnce();
});

test.each([{ format: 'other' }, { shards: 2, mergeOffsets: undefined }])('refuses a source with %o', async (change) => {
  const w = operated();
  await w.tick(queryOf(log([[1]]), memorySink()));
  await expect(w.migrate(queryOf(log([[1]], change), memorySink()))).rejects.toThrow('cannot be carried over');
});

describe('state', () => {
  const counts = (source, sink, settings = {}) =>
    readStream(source)
      .groupBy('id')
      .agg({ n: agg.count() })
      .writeStream({ ...SETTINGS, outputMode: 'update', ...settings })
      .to(sink);
  const totals = (sink) => sink.rows().map(({ n }) => n);

  test('is carried from one lane to one, with what the pending batch adds', async () => {
    const [w, held, sink] = [operated(), [7], memorySink()];
    const [pulled, triggered] = [log([held]), log([held], { delivery: 'push' })];
    await w.tick(counts(pulled, sink));
    held.push(7);
    await expect(w.tick(counts(pulled, failing('memory')))).rejects.toThrow('down');
    expect(await shown(w.migrate(counts(triggered, sink)))).toMatch(/state is carried over[\s\S]*TRIM_HORIZON/);
    await applied(w.migrate(counts(triggered, sink)));
    held.push(7);
    await w.tick(counts(triggered, sink));
    expect(totals(sink)).toEqual([1n, 2n, 3n]);
  });

  test('is not divided among lanes, and is dropped only on request', async () => {
    const [w, held, sink] = [operated(), [[7], []], memorySink()];
    const split = counts(log(held, { shards: 2 }), sink, { partitionAligned: true });
    await w.tick(counts(log(held), sink));
    await expect(w.migrate(split)).rejects.toThrow('--drop-state');
    await applied(w.migrate(split, { dropsState: true }));
    held[0].push(7);
    await w.tick(split);
    expect(totals(sink)).toEqual([1n, 1n]);
  });

  test('that is new needs the old pipeline for a pending batch, and a new partition refuses that pipeline', async () => {
    const [w, rows, sink] = [operated(), memorySink({ name: 'rows' }), memorySink()];
    const [from, to] = [queryOf(trigger(), rows), counts(trigger(), sink)];
    await expect(w.push(queryOf(trigger(), failing('rows')), pushed(0))).rejects.toThrow('down');
    await expect(w.migrate(to)).rejects.toThrow('--from');
    await applied(w.migrate(to, { from }));
    await expect(w.push(from, pushed(5, { partition: 1 }))).rejects.toMatchObject(REFUSED);
    await w.push(to, pushed(0), pushed(5, { partition: 1 }));
    expect([ids(rows), ids(sink)]).toEqual([[0], [5]]);
  });
});
