import { describe, expect, test, vi } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream } from '../../lib/index.ts';
import { problems } from '../../lib/operations/status-text.ts';
import { pushed } from '../connectors/kafka/support.ts';
import { SETTINGS } from '../support/harness.ts';
import { applied, code, failing, freeze, ids, log, operated, queryOf, trigger } from './support.ts';

const conditions = async (w) => (await w.status()).lanes.map(({ lane, condition }) => `${lane} ${condition}`);

describe('status', () => {
  test('tells lanes that are new, idle, running and stuck apart', async () => {
    const [w, source, slow] = [operated(), log([[1], [2], [3], [4]], { shards: 4 }), memorySink()];
    await w.tick(queryOf(source, memorySink()), { shard: 1 });
    await w.tick(queryOf(source, failing('db')), { shard: 3 }).catch(() => undefined);
    const write = freeze(slow, 'addBatch');
    const running = w.tick(queryOf(source, slow), { shard: 2 });
    await write.arrived;
    expect(await conditions(w)).toEqual(['shard-0 new', 'shard-1 idle', 'shard-2 running', 'shard-3 stuck']);
    expect(await w.status({ lane: 'shard-3' })).toMatchObject({
      stuck: true,
      lanes: [{ pending: { batchId: 0, attempts: 1 }, lastError: { code: 'SINK_FAILED' } }],
    });
    w.advance(61_000);
    expect(problems(await w.status())[0]).toMatch(/shard-2 is stuck on batch 0.*killed/);
    write.wake();
    await running.catch(() => undefined);
  });

  test('shows a source that is down, at the cost of one write, until it answers again', async () => {
    const w = operated();
    const down = log([[1]], { latestOffset: () => Promise.reject(new Error('no route')) });
    await w.tick(queryOf(log([[1]]), memorySink()));
    const putIf = vi.spyOn(w.checkpoints, 'putIf');
    for (const _ of [1, 2]) await expect(w.tick(queryOf(down, memorySink()))).rejects.toThrow('no route');
    expect(putIf).toHaveBeenCalledTimes(1);
    expect(problems(await w.status())).toEqual([expect.stringMatching(/cannot start.*SOURCE_FAILED.*no route/)]);
    await w.tick(queryOf(log([[1]]), memorySink()));
    expect(await conditions(w)).toEqual(['main idle']);
  });

  test.each([
    ['LAYOUT_CHANGED', () => queryOf(log([[1], [2]], { shards: 2 }), memorySink())],
    [
      'STATE_MISMATCH',
      () =>
        readStream(log([[1]]))
          .dropDuplicates()
          .writeStream(SETTINGS)
          .to(memorySink()),
    ],
  ])('shows a deploy that is refused with %s, at the cost of one write, until it is undone', async (name, changed) => {
    const w = operated();
    await w.tick(queryOf(log([[1]]), memorySink()));
    const putIf = vi.spyOn(w.checkpoints, 'putIf');
    for (const _ of [1, 2]) await expect(w.tick(changed())).rejects.toMatchObject(code(name));
    expect(putIf).toHaveBeenCalledTimes(1);
    expect(await w.status()).toMatchObject({ stuck: true, lanes: [{ lane: 'main', lastError: code(name) }] });
    await w.tick(queryOf(log([[1]]), memorySink()));
    expect(await conditions(w)).toEqual(['main idle']);
  });

  test('a refused deploy leaves the lane with the old one, whose batch is still running', async () => {
    const [w, slow] = [operated(), memorySink()];
    const write = freeze(slow, 'addBatch');
    const running = w.tick(queryOf(log([[1]]), slow));
    await write.arrived;
    const putIf = vi.spyOn(w.checkpoints, 'putIf');
    await expect(w.tick(queryOf(log([[1], [2]], { shards: 2 }), slow))).rejects.toMatchObject(code('LAYOUT_CHANGED'));
    expect(putIf).not.toHaveBeenCalled();
    write.wake();
    expect((await running).status).toBe('committed');
  });

  test('names what is not there', async () => {
    const w = operated();
    await expect(w.status()).rejects.toThrow('no pipeline named q');
    await w.tick(queryOf(log([[1]]), memorySink()));
    await expect(w.status({ lane: 'man' })).rejects.toThrow('Its lanes are main');
  });

  test('history has no gap where a skip took the id that ends a page, and survives a state location that is down', async () => {
    const [w, held] = [operated(), []];
    const [good, bad] = [memorySink(), failing('memory')].map((sink) => w.engine(queryOf(log([held]), sink)));
    for (let id = 0; id < 18; id++) {
      held.push(id);
      await (id === 7 ? bad : good).tick({ deadline: w.deadline() }).catch(() => applied(w.skip()));
    }
    const warn = vi.fn();
    const batchIds = async () =>
      (await w.status({ history: { limit: 100, warn } })).lanes[0].batches.map(({ batchId }) => batchId);
    expect(await batchIds()).toEqual(held.filter((id) => id !== 7));
    vi.spyOn(w.objects, 'read').mockRejectedValue(new Error('denied'));
    expect(await batchIds()).toEqual(held.slice(-8));
    expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('denied'));
  });
});

describe('pause', () => {
  test('holds every lane, also one that has not started, until it is resumed', async () => {
    const [w, held, sink] = [operated(), [[1], [2]], memorySink()];
    const query = queryOf(log(held, { shards: 2 }), sink);
    await w.tick(query, { shard: 0 });
    await applied(w.pause());
    held[0].push(3);
    expect((await w.tick(query)).status).toBe('paused');
    await applied(w.resume('shard-1'));
    await w.tick(query);
    expect(ids(sink)).toEqual([1, 2]);
    await applied(w.resume());
    await w.tick(query);
    expect(ids(sink)).toEqual([1, 2, 3]);
  });

  test('lets a running batch commit, and outlasts that commit', async () => {
    const [w, sink] = [operated(), memorySink()];
    const write = freeze(sink, 'addBatch');
    const running = w.tick(queryOf(log([[1]]), sink));
    await write.arrived;
    await applied(w.pause());
    write.wake();
    expect((await running).status).toBe('committed');
    expect(await conditions(w)).toEqual(['main paused']);
  });

  test('stops a shard that read the query before it, and creates its lane after it', async () => {
    const [w, sink] = [operated(), memorySink()];
    const query = queryOf(log([[1], [2]], { shards: 2 }), sink);
    await w.tick(query, { shard: 0 });
    const take = freeze(w.checkpoints, 'putIf');
    const racing = w.tick(query, { shard: 1 });
    await take.arrived;
    await applied(w.pause());
    take.wake();
    await racing;
    expect((await w.tick(query, { shard: 1 })).status).toBe('paused');
    expect(ids(sink)).toEqual([1]);
  });

  test.each([
    ['reserving', (_, item) => item.value.includes('vacant')],
    ['taking', (_, item) => item.value.includes('pending')],
  ])('stops a pushed partition that is %s its lane', async (_, isTheWrite) => {
    const [w, sink] = [operated(), memorySink()];
    const query = queryOf(trigger(), sink);
    await w.push(query, pushed(0));
    const write = freeze(w.checkpoints, 'putIf', isTheWrite);
    const racing = w.push(query, pushed(7, { partition: 1 }));
    await write.arrived;
    await applied(w.pause());
    write.wake();
    await expect(racing).rejects.toMatchObject(code('LANE_PAUSED'));
    await applied(w.resume());
    expect(ids(sink)).toEqual([0]);
    await w.push(query, pushed(7, { partition: 1 }));
    expect(ids(sink)).toEqual([0, 7]);
  });
});
