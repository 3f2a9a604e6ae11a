import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { fileSink, fileSource } from '../../lib/connectors/files/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { agg, readStream } from '../../lib/index.ts';
import { planReset } from '../../lib/operations/reset.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { pushed } from '../connectors/kafka/support.ts';
import { tempFolder } from '../services/index.ts';
import { SETTINGS, sourceOf } from '../support/harness.ts';
import { applied, code, failing, freeze, ids, log, operated, queryOf, shown, sortedIds, trigger } from './support.ts';

const EARLIEST = { target: { to: 'earliest' } };
const batchIds = (sink) => sink.batches().map(({ batchId }) => batchId);

/** Batch 0, with id 1, is in sink a and not in sink b. */
async function stuck() {
  const [w, held, a, b] = [operated(), [1], memorySink({ name: 'a' }), memorySink({ name: 'b' })];
  const broken = queryOf(log([held]), a, failing('b'));
  await expect(w.tick(broken)).rejects.toThrow('down');
  return { w, held, a, b, broken, query: queryOf(log([held]), a, b) };
}

describe('skip', () => {
  test('says what is lost, goes on after the batch under a new id, and leaves a record', async () => {
    const { w, held, a, b, query } = await stuck();
    expect(await shown(w.skip())).toMatch(/input: from \[0\] to \[1\][\s\S]*SINK_FAILED[\s\S]*Lost: .*\(a, b\)/);
    await applied(w.skip({ batchId: 0 }));
    held.push(2);
    await w.tick(query);
    expect([ids(a), ids(b), batchIds(b)]).toEqual([[1, 2], [2], [1]]);
    expect(await w.status()).toMatchObject({ stuck: false, lanes: [{ repairs: [{ action: 'skip', batchId: 0 }] }] });
  });

  test('refuses another batch than the one named, and a lane with none', async () => {
    const { w, query } = await stuck();
    await expect(w.skip({ batchId: 4 })).rejects.toThrow('is 0, not 4');
    await w.tick(query);
    await expect(w.skip()).rejects.toThrow('No batch is pending');
  });

  test('acknowledges a pushed event afterwards, and keeps its records beyond the clean-up', async () => {
    const [w, sink] = [operated(), memorySink()];
    await expect(w.push(queryOf(trigger(), sink), pushed(0, { value: 'not json' }))).rejects.toThrow();
    const [staged] = await w.files();
    expect(await shown(w.skip())).toContain('Its input: orders-0 from its start to 1.');
    await applied(w.skip());
    await w.push(queryOf(trigger(), sink), pushed(0, { value: 'not json' }));
    // A retry sweeps the lane's files.
    await expect(w.push(queryOf(trigger(), failing('memory')), pushed(1))).rejects.toThrow('down');
    await w.push(queryOf(trigger(), sink), pushed(1));
    const [{ folder }] = (await w.status()).lanes[0].repairs;
    expect(ids(sink)).toEqual([1]);
    expect((await w.files()).sort()).toEqual([folder + staged.split('/').at(-1), `${folder}lane.json`].sort());
  });

  test('warns when the staged input is not in the state location that it was given', async () => {
    const w = operated();
    await expect(w.push(queryOf(trigger(), failing('a')), pushed(0))).rejects.toThrow('down');
    expect(await shown(w.skip())).toContain('the 1 file that it staged');
    await w.objects.delete(await w.files());
    expect(await shown(w.skip())).toContain('NOT kept');
  });

  test('has a file sink publish a batch that it had accepted, though no more input comes', async () => {
    const w = operated();
    const query = queryOf(log([[1]]), fileSink({ name: 'lake', path: 'lake', format: 'json' }));
    const published = async () => (await w.files()).filter((key) => key.startsWith('part-'));
    vi.spyOn(w.objects, 'copy').mockRejectedValueOnce(new Error('down'));
    await expect(w.tick(query)).rejects.toThrow('down');
    await applied(w.skip());
    expect(await published()).toEqual([]);
    await w.tick(query);
    expect(await published()).toEqual([expect.stringMatching(/^part-0+-/)]);
    expect((await w.tick(query)).status).toBe('idle');
  });
});

describe.each([
  ['skip', (w) => w.skip()],
  ['reset', (w, query) => w.reset(query, { target: { to: 'latest' } })],
])('%s', (_, plan) => {
  test('changes nothing when an attempt has run since it was shown', async () => {
    const { w, broken, query } = await stuck();
    const operation = await plan(w, query);
    await w.tick(broken).catch(() => undefined);
    const before = [await w.lane(), await w.files()];
    await expect(operation.apply()).rejects.toMatchObject(code('LANE_BUSY'));
    expect([await w.lane(), await w.files()]).toEqual(before);
  });

  test('changes nothing when the batch commits just before its write', async () => {
    const { w, b, query } = await stuck();
    const write = freeze(w.checkpoints, 'putIf');
    const applying = applied(plan(w, query));
    await write.arrived;
    await w.tick(query);
    write.wake();
    await expect(applying).rejects.toThrow('Nothing was changed');
    expect([ids(b), (await w.lane()).repairs, await w.files()]).toEqual([[1], undefined, []]);
  });

  test('refuses a lane that is held, and a writer that wakes after it changes nothing', async () => {
    const [w, sink] = [operated(), memorySink()];
    const query = queryOf(log([[1]]), sink);
    const write = freeze(sink, 'addBatch');
    const zombie = w.tick(query);
    await write.arrived;
    await expect(plan(w, query)).rejects.toThrow('millrace pause');
    w.advance(61_000);
    await applied(plan(w, query));
    await w.tick(query);
    const before = await w.lane();
    write.wake();
    await zombie.catch(() => undefined);
    expect([ids(sink), await w.lane()]).toEqual([[], before]);
  });
});

describe('reset', () => {
  test('to earliest reads all again under new batch ids, which no sink takes for a replay', async () => {
    const { w, a, b, query } = await stuck();
    expect(await shown(w.reset(query, EARLIEST))).toMatch(
      /Batch 0 of lane main may be in.*\(a, b\)[\s\S]*Duplicated: all/,
    );
    await applied(w.reset(query, EARLIEST));
    await w.tick(query);
    await applied(w.reset(query, EARLIEST));
    await w.tick(query);
    expect([ids(a), batchIds(a), batchIds(b)]).toEqual([
      [1, 1, 1],
      [0, 1, 2],
      [1, 2],
    ]);
  });

  test('to offsets moves a lane that has not started, and leaves other lanes their pending batches', async () => {
    const [w, sink, source] = [operated(), memorySink(), log([[1], [2, 3]], { shards: 2 })];
    await w.tick(queryOf(source, sink, failing('b')), { shard: 0 }).catch(() => undefined);
    await applied(w.reset(queryOf(source, sink), { target: { to: 'offsets', offsets: { 1: 1 } } }));
    await w.tick(queryOf(source, sink));
    expect(sortedIds(sink)).toEqual([1, 3]);
  });

  test('of a trigger says what to do instead of going back, and moves only the partitions named', async () => {
    const [w, sink] = [operated(), memorySink()];
    const query = queryOf(trigger(), sink);
    await w.push(query, pushed(0));
    await expect(w.reset(query, EARLIEST)).rejects.toThrow('kafka-consumer-groups');
    const before = await w.lane('orders-0');
    await applied(w.reset(query, { target: { to: 'offsets', offsets: { orders: { 1: 6 } } } }));
    expect(await w.lane('orders-0')).toEqual(before);
    await w.push(query, pushed(5, { partition: 1 }), pushed(6, { partition: 1 }));
    expect(ids(sink)).toEqual([0, 6]);
  });

  test('of a source that cannot move names the ways out', async () => {
    const [w, query] = [operated(), queryOf(sourceOf('id INT', [{ id: 1 }]), memorySink())];
    await w.tick(query);
    await expect(w.reset(query, EARLIEST)).rejects.toThrow(/memory source cannot be moved.*millrace skip/);
  });

  test('to latest mends a file source whose list of files is gone, and the new list is kept', async () => {
    const [input, folder, sink] = [tempFolder(), tempFolder(), memorySink()];
    const query = () =>
      readStream(fileSource({ path: input, format: 'json', schema: 'id INT' }))
        .writeStream({ name: 'q', checkpointLocation: folder })
        .to(sink);
    const deadline = operated().deadline();
    const cold = () => new Engine(query()[PLAN], defaultRuntime());
    const add = (id) => writeFileSync(join(input, `${id}.json`), JSON.stringify({ id }));
    add(1);
    await cold().tick({ deadline });
    const { checkpoint } = await cold().session(deadline);
    await checkpoint.objects.delete((await checkpoint.readLane('main')).record.keep);
    add(2);
    await expect(cold().tick({ deadline })).rejects.toMatchObject(code('DAMAGED_CHECKPOINT'));
    const session = await cold().session(deadline);
    await cold().withContext(deadline, (context) => applied(planReset(session, { target: { to: 'latest' } }, context)));
    const [list] = (await checkpoint.readLane('main')).record.keep;
    expect(readFileSync(join(folder, 'state', list)).length).toBeGreaterThan(0);
    add(3);
    await cold().tick({ deadline });
    expect(ids(sink)).toEqual([1, 3]);
  });
});

describe('dropping the state', () => {
  const totals = (source, sink, total = agg.count(), settings = {}) =>
    readStream(source)
      .groupBy('id')
      .agg({ total })
      .writeStream({ ...SETTINGS, outputMode: 'update', ...settings })
      .to(sink);

  test('is the way out of changed stateful steps, also for a lane that starts later', async () => {
    const [w, sink] = [operated(), memorySink()];
    const [counts, sums] = [agg.count(), agg.max('id')].map((total) =>
      totals(trigger(), sink, total, { partitionAligned: true }),
    );
    await w.push(counts, pushed(5));
    await expect(w.push(sums, pushed(6))).rejects.toMatchObject(code('STATE_MISMATCH'));
    await applied(w.reset(sums, { dropsState: true }));
    await w.push(sums, pushed(5), pushed(6), pushed(9, { partition: 1 }));
    expect(sortedIds(sink)).toEqual([5, 6, 9]);
  });

  test('is the way out of a missing state file, and keeps the position', async () => {
    const [w, held, sink] = [operated(), [7, 7], memorySink()];
    await w.tick(totals(log([held]), sink));
    await w.objects.delete(await w.files());
    held.push(7);
    await expect(w.tick(totals(log([held]), sink))).rejects.toMatchObject(code('DAMAGED_CHECKPOINT'));
    expect(await shown(w.reset(totals(log([held]), sink), EARLIEST))).toContain('The state is kept');
    await applied(w.reset(totals(log([held]), sink), { dropsState: true }));
    await w.tick(totals(log([held]), sink));
    expect(sink.rows().map(({ total }) => total)).toEqual([2n, 1n]);
  });
});
