// Faults that need a rare schedule, each as a script that hits it every time.
import { expect, test, vi } from 'vitest';
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream, schema } from '../../lib/index.ts';
import { SETTINGS, sourceOf, world } from '../support/harness.ts';

const refusing = (name, index) => ({
  ...memorySink({ name }),
  addBatch: async (_, _batch, { seal }) => ({ receipt: await seal([{ index, reason: 'too long' }]) }),
});

/** Starts an attempt that stops in its read until `wake`, and lets its lease run out. It has no deadline to notice. */
async function pausedAttempt(here, source, queryOf) {
  const [arrived, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const read = async (...args) => {
    arrived.resolve();
    await gate.promise;
    return source.read(...args);
  };
  const deadline = Object.assign(here.deadline(), { throwIfPassed() {}, race: (work) => work });
  const result = here.tick(queryOf({ ...source, read }), { deadline });
  await arrived.promise;
  here.advance(120_000);
  return {
    wake() {
      gate.resolve();
      return result;
    },
  };
}

test('a writer that wakes after the commit adds nothing to a sink that foreachBatch left out of that batch', async () => {
  const [here, source, sink, dead] = [
    world(),
    sourceOf('n INT', [{ n: 1 }]),
    memorySink(),
    memorySink({ name: 'dead' }),
  ];
  const queryWith = (step) => (from) =>
    readStream(from)
      .map(step)
      .writeStream({ ...SETTINGS, deadLetters: dead })
      .foreachBatch(async (batch) => (await batch.count()) > 0 && batch.writeTo(sink));
  const late = await pausedAttempt(
    here,
    source,
    queryWith((row) => row),
  );
  await here.tick(queryWith(() => ({ n: 'not a number' }))(source));

  expect(await late.wake()).toMatchObject({ status: 'busy' });
  expect(dead.rows()).toMatchObject([{ raw: '{"n":1}' }]);
  expect(sink.rows()).toEqual([]);
});

test('a writer whose files were cleaned up does not call the checkpoint damaged when it cannot read the lane', async () => {
  const [here, source, sink] = [world(), sourceOf('n INT', [{ n: 1 }]), memorySink()];
  const queryOf = (from) =>
    readStream(from)
      .groupBy('n')
      .count()
      .writeStream({ ...SETTINGS, outputMode: 'update' })
      .to(sink);
  await here.tick(queryOf(source));
  source.addData([{ n: 1 }]);
  const late = await pausedAttempt(here, source, queryOf);
  await here.tick(queryOf(source));
  here.checkpoints.get = () => Promise.reject(new Error('throttled'));

  await expect(late.wake()).rejects.toMatchObject({ retryable: true, message: expect.stringContaining('throttled') });
  expect(sink.rows().map((row) => row.count)).toEqual([1n, 2n]);
});

test('a pushed event is acknowledged while timers keep coming due', async () => {
  const here = world();
  const Beat = schema('n INT');
  const query = readStream(kafkaSource({ subscribe: 'in', delivery: 'push', valueFormat: 'json', schema: Beat }))
    .groupBy('n')
    .flatMapGroupsWithState({ state: Beat, output: Beat, timeout: 'processingTime' }, (key, _rows, state) => {
      state.update(key);
      state.setTimeoutDuration('1 second');
      return [key];
    })
    .writeStream(SETTINGS)
    .foreachBatch(() => here.advance(10_000));
  const engine = here.engine(query);
  const record = { topic: 'in', partition: 0, offset: 0, timestampMs: 0, timestampType: 0, key: null, headers: [] };

  const pushing = engine.push([{ ...record, value: Buffer.from('{"n":1}') }], { deadline: here.deadline(120_000) });
  const { batches } = await pushing.finally(() => engine.close());
  expect(batches.map((batch) => batch.inputRows)).toEqual([1, 0]);
});

test('rows that an added sink refuses become dead letters, even when the pending batch has written some', async () => {
  const here = world();
  const source = sourceOf('n INT', [{ n: 'bad' }, { n: 1 }, { n: 2 }]);
  const [sink, dead] = [memorySink(), memorySink({ name: 'dead' })];
  const queryOf = (...added) =>
    readStream(source)
      .writeStream({ ...SETTINGS, deadLetters: dead })
      .to(sink, ...added);
  const putIf = here.checkpoints.putIf.bind(here.checkpoints);
  const failingCommits = vi
    .spyOn(here.checkpoints, 'putIf')
    .mockImplementation((query, item, expected) =>
      JSON.parse(item.value).batchId === 1 ? Promise.reject(new Error('no commit')) : putIf(query, item, expected),
    );

  await expect(here.tick(queryOf())).rejects.toThrow('no commit');
  await expect(here.tick(queryOf(refusing('b', 0)))).rejects.toThrow('no commit');
  failingCommits.mockRestore();
  await here.tick(queryOf(refusing('b', 0), refusing('c', 1)));
  expect(dead.rows().map(({ lane, stage, raw }) => `${lane}, ${stage}: ${raw}`)).toEqual([
    'main, decode: {"n":"bad"}',
    'main, sink b: {"n":1}',
    'main, sink c: {"n":2}',
  ]);
  expect(await here.files()).toEqual([]);
});

test('a dead-letter sink that answers with the same receipt for every lane fails the batch', async () => {
  const [here, source] = [world(), sourceOf('n INT', [{ n: 'bad' }, { n: 1 }])];
  let receipt: string | undefined;
  const deadLetters = {
    ...memorySink({ name: 'dead' }),
    async addBatch(_, _batch, { seal }) {
      if (receipt) return { receipt };
      receipt = await seal();
      throw new Error('no reply');
    },
  };
  const writer = readStream(source).writeStream({ ...SETTINGS, deadLetters });
  await expect(here.tick(writer.to(memorySink()))).rejects.toThrow('no reply');
  await expect(here.tick(writer.to(memorySink(), refusing('b', 0)))).rejects.toThrow(/skips dead letters/);
});
