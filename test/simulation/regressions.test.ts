// Faults that need a rare schedule, each as a script that hits it every time.
import { expect, test } from 'vitest';
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream, schema } from '../../lib/index.ts';
import { SETTINGS, sourceOf, world } from '../support/harness.ts';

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
