import { describe, expect, test, vi } from 'vitest';
import { withWorkspace } from '../../lib/batch/workspace.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readHistory } from '../../lib/engine/history.ts';
import { readStream, schema } from '../../lib/index.ts';
import { SETTINGS, sourceOf, world } from '../support/harness.ts';

const rows = (...values) => values.map((n) => ({ n }));
const values = (sink) => sink.rows().map((row) => row.n);
const queryOf = (source, ...sinks) =>
  readStream(source)
    .writeStream(SETTINGS)
    .to(...sinks);
const failing = (name, error = new Error('down')) => ({
  ...memorySink({ name }),
  addBatch: () => Promise.reject(error),
});

/** Counts to `end`, one number a batch. */
const counter = (end, extra = {}) => ({
  format: 'counter',
  schema: () => schema('n INT'),
  initialOffset: () => 0,
  latestOffset: (start) => (start < end ? { end: start + 1, more: start + 1 < end } : undefined),
  read: ({ start }, into) => into.addRows(rows(start)),
  ...extra,
});

/** A sink that stops inside its write until it is let go. */
function gated(sink) {
  const [arrived, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const addBatch = async (...args) => {
    arrived.resolve();
    await gate.promise;
    return sink.addBatch(...args);
  };
  return { sink: { ...sink, addBatch }, arrived: arrived.promise, open: gate.resolve };
}

describe('a batch', () => {
  test('is read once for all sinks, which write concurrently', async () => {
    const source = sourceOf('n INT', rows(1));
    const read = vi.spyOn(source, 'read');
    const [a, b] = ['a', 'b'].map((name) => gated(memorySink({ name })));
    const running = world().tick(queryOf(source, a.sink, b.sink));
    await Promise.all([a.arrived, b.arrived]);
    a.open();
    b.open();
    await running;
    expect([values(a.sink), values(b.sink), read.mock.calls.length]).toEqual([[1], [1], 1]);
  });

  test('costs three checkpoint calls, and an idle tick writes nothing', async () => {
    const [w, source] = [world(), sourceOf('n INT', rows(1))];
    const query = queryOf(source, memorySink());
    await w.tick(query);
    const spies = ['get', 'putIf', 'list'].map((method) => vi.spyOn(w.checkpoints, method));
    const calls = () => spies.map((spy) => spy.mock.calls.length);
    source.addData(rows(2));
    await w.tick(query);
    expect(calls()).toEqual([1, 2, 0]);
    expect(await w.tick(query)).toEqual({ status: 'idle', more: false, batches: [] });
    expect(calls()).toEqual([2, 2, 0]);
  });

  test('that failed is replayed with its planned range, though more has arrived', async () => {
    const [w, source, a, b] = [
      world(),
      sourceOf('n INT', rows(1)),
      memorySink({ name: 'a' }),
      memorySink({ name: 'b' }),
    ];
    await expect(w.tick(queryOf(source, a, failing('b')))).rejects.toMatchObject({
      code: 'SINK_FAILED',
      retryable: true,
      message: 'Pipeline q, lane main: batch 0: sink b: down',
    });
    expect((await w.lane()).pending.lastError.code).toBe('SINK_FAILED');
    source.addData(rows(2));
    expect((await w.tick(queryOf(source, a, b))).batches).toMatchObject([{ batchId: 0, attempts: 2, inputRows: 1 }]);
    await w.tick(queryOf(source, a, b));
    expect([values(a), values(b)]).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  test.each([
    ['caught', (batch) => batch.writeTo(failing('a')).catch(() => undefined), 'SINK_FAILED'],
    ['never awaited', (batch) => void batch.writeTo(failing('a')), 'SINK_FAILED'],
    [
      'the second to one name',
      (batch) => batch.writeTo(memorySink(), memorySink()).catch(() => undefined),
      'DUPLICATE_WRITE',
    ],
  ])('fails when a write fails that was %s', async (_, callback, code) => {
    const w = world();
    await expect(w.tick(readStream(counter(1)).writeStream(SETTINGS).foreachBatch(callback))).rejects.toMatchObject({
      code,
    });
    expect((await w.lane()).batchId).toBe(0);
  });

  test('leaves no table behind, whether it commits or fails', async () => {
    const tables = () => withWorkspace((workspace) => workspace.query('SELECT table_name FROM duckdb_tables()'));
    const stream = readStream(counter(1))
      .map((row) => row)
      .writeStream(SETTINGS);
    await world().tick(stream.to(memorySink()));
    await expect(world().tick(stream.to(failing('a')))).rejects.toThrow('down');
    expect(await tables()).toEqual([]);
  });
});

describe('a lane', () => {
  test('is busy while it is taken, and a writer that wakes after its lease changes nothing', async () => {
    const [w, sink] = [world(), memorySink()];
    const slow = gated(sink);
    const zombie = w.tick(queryOf(counter(1), slow.sink));
    await slow.arrived;
    expect((await w.tick(queryOf(counter(2), sink))).status).toBe('busy');
    w.advance(61_000);
    await w.tick(queryOf(counter(2), sink));
    await w.tick(queryOf(counter(2), sink));
    const before = await w.lane();
    slow.open();
    await zombie.catch(() => undefined);
    expect(await w.lane()).toEqual(before);
    expect(values(sink)).toEqual([0, 1]);
  });

  test('is freed, with the reason, when the deadline comes', async () => {
    const [w, stuck] = [world(), gated(memorySink())];
    const running = w.tick(queryOf(counter(1), stuck.sink), { deadline: w.deadline(1500) });
    await expect(running).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED', retryable: true });
    expect((await w.tick(queryOf(counter(1), memorySink()))).status).toBe('committed');
  });

  test('goes on to the next batch only when a limit cut the last short, up to a bound', async () => {
    const [w, sink] = [world(), memorySink()];
    const query = readStream(counter(5))
      .writeStream({ ...SETTINGS, maxBatchesPerInvocation: 3 })
      .to(sink);
    expect(await w.tick(query)).toMatchObject({ more: true, batches: { length: 3 } });
    expect(await w.tick(query)).toMatchObject({ more: false, batches: { length: 2 } });
    expect(values(sink)).toEqual([0, 1, 2, 3, 4]);
  });

  test('resolves its starting offset once, however many race to create it', async () => {
    const [w, sink] = [world(), memorySink()];
    let drawn = 0;
    const source = counter(Number.POSITIVE_INFINITY, { shards: 3, initialOffset: () => ++drawn * 100 });
    await w.tick(queryOf(source, sink), { maxBatches: 1 });
    await w.tick(queryOf(source, sink), { maxBatches: 1, shard: 1 });
    const [start] = values(sink);
    expect(values(sink)).toEqual([start, start, start, start + 1]);
    await expect(w.tick(queryOf(source, sink), { shard: 3 })).rejects.toMatchObject({ code: 'INVALID_EVENT' });
  });

  test.each([{ shards: 2 }, { format: 'other' }, { delivery: 'push' }])('refuses a deploy with %o', async (change) => {
    const w = world();
    await w.tick(queryOf(counter(1), memorySink()));
    await expect(w.tick(queryOf(counter(2, change), memorySink()))).rejects.toMatchObject({ code: 'LAYOUT_CHANGED' });
  });

  test('keeps the files that its offset refers to, and removes those of failed attempts', async () => {
    const w = world();
    const source = counter(0, {
      async latestOffset(start, { files }) {
        await files.put('scratch', Buffer.from('x'));
        return { end: start + 1, keep: [await files.put('seen', Buffer.from('x'))] };
      },
    });
    await w.tick(queryOf(source, memorySink()));
    await expect(w.tick(queryOf(source, failing('memory')))).rejects.toThrow('down');
    await w.tick(queryOf(source, memorySink()));
    expect(await w.files()).toEqual((await w.lane()).keep);
    expect(await w.files()).toEqual([expect.stringMatching(/batches\/1\/\w+-seen$/)]);
  });

  test('keeps its history outside the checkpoint item', async () => {
    const w = world();
    const engine = w.engine(queryOf(counter(20), memorySink()));
    await engine.tick({ deadline: w.deadline(), maxBatches: 20 });
    const { checkpoint } = await engine.session(w.deadline());
    const lane = await w.lane();
    expect(lane.recent).toHaveLength(8);
    expect((await readHistory(checkpoint, 'main', lane)).map((batch) => batch.batchId)).toEqual([...Array(20).keys()]);
  });
});

describe('sinks that change while a batch is pending', () => {
  const pending = async () => {
    const [w, a] = [world(), memorySink({ name: 'a' })];
    await expect(w.tick(queryOf(counter(1), a, failing('b')))).rejects.toThrow('down');
    return { w, a };
  };

  test('an added sink gets the batch', async () => {
    const [{ w, a }, c] = [await pending(), memorySink({ name: 'c' })];
    await w.tick(queryOf(counter(1), a, memorySink({ name: 'b' }), c));
    expect([values(a), values(c)]).toEqual([[0], [0]]);
  });

  test('the batch commits without a removed sink', async () => {
    const { w, a } = await pending();
    expect((await w.tick(queryOf(counter(1), a))).status).toBe('committed');
    expect(values(a)).toEqual([0]);
  });

  test('what may be a rename is refused', async () => {
    const { w, a } = await pending();
    await expect(w.tick(queryOf(counter(1), a, memorySink({ name: 'c' })))).rejects.toMatchObject({
      code: 'SINKS_CHANGED',
    });
  });
});

test('a declared sink that cannot take the output mode is refused before anything is read', async () => {
  const source = counter(1, { latestOffset: vi.fn() });
  const sink = {
    ...memorySink(),
    capabilities: { outputModes: ['append'], truncate: false, guarantee: 'exactly-once' },
  };
  const query = readStream(source)
    .writeStream({ ...SETTINGS, outputMode: 'update' })
    .to(sink);
  await expect(world().tick(query)).rejects.toMatchObject({ code: 'SINK_MISMATCH' });
  expect(source.latestOffset).not.toHaveBeenCalled();
});

test('a sink that foreachBatch makes anew for each batch is closed when the next replaces it', async () => {
  const close = vi.fn();
  await world().tick(
    readStream(counter(3))
      .writeStream(SETTINGS)
      .foreachBatch((batch) => batch.writeTo({ ...memorySink(), close })),
  );
  expect(close).toHaveBeenCalledTimes(3);
});
