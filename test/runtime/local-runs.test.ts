import { expect, test } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { awaitAnyTermination, readStream } from '../../lib/index.ts';
import { tempFolder } from '../services/index.ts';
import { sourceOf } from '../support/harness.ts';

const writer = (source, name = 'q') => readStream(source).writeStream({ name, checkpointLocation: tempFolder() });

test('processAllAvailable waits for what was added, and a restart goes on from the checkpoint', async () => {
  const [source, sink] = [sourceOf('n INT', [{ n: 1 }]), memorySink()];
  const query = writer(source).to(sink);
  const running = query.start();
  await running.processAllAvailable();
  source.addData([{ n: 2 }]);
  await running.processAllAvailable();
  expect(running.lastProgress).toMatchObject({ query: 'q', batchId: 1, inputRows: 1 });
  await running.stop();
  expect(running.isActive).toBe(false);
  source.addData([{ n: 3 }]);
  await query.start({ trigger: 'once' }).awaitTermination();
  expect(sink.rows()).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
});

test('stop ends the wait for the next processing-time trigger', async () => {
  const committed = Promise.withResolvers();
  const running = writer(sourceOf('n INT', [{ n: 1 }]))
    .to(memorySink())
    .start({ trigger: { processingTime: '1 week' }, onProgress: committed.resolve });
  await committed.promise;
  await running.stop();
  await expect(running.awaitTermination()).resolves.toBeUndefined();
});

test('awaitAnyTermination reports the first query to end, or its failure', async () => {
  const endless = writer(sourceOf('n INT', []), 'endless').to(memorySink()).start();
  const short = writer(sourceOf('n INT', []), 'short').to(memorySink()).start({ trigger: 'availableNow' });
  expect(await awaitAnyTermination(endless, short)).toBe(short);
  const broken = writer(sourceOf('n INT', [{ n: 1 }]))
    .foreachBatch(() => Promise.reject(new Error('boom')))
    .start();
  await expect(awaitAnyTermination(endless, broken)).rejects.toThrow('boom');
  await endless.stop();
});

test('a batch that outlasts a local lease keeps its lane', async () => {
  const [source, sink] = [sourceOf('n INT', [{ n: 1 }]), memorySink()];
  const query = writer(source).foreachBatch(async (batch) => {
    await new Promise((resolve) => setTimeout(resolve, 4000));
    await batch.writeTo(sink);
  });
  const runs = [query.start({ trigger: 'once' }), query.start({ trigger: 'once' })];
  await Promise.all(runs.map((run) => run.awaitTermination()));
  expect(runs.flatMap((run) => run.lastProgress?.attempts ?? [])).toEqual([1]);
});

test('a one-off write follows its save mode', async () => {
  const memory = memorySink();
  const sink = { ...memory, exists: async () => memory.rows().length > 0 };
  const write = (n, mode) =>
    readStream(sourceOf('n INT', n === undefined ? [] : [{ n }]))
      .write({ mode })
      .to(sink);
  await write(1);
  await expect(write(2)).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
  await write(3, 'ignore');
  await write(4, 'append');
  expect(memory.rows()).toEqual([{ n: 1 }, { n: 4 }]);
  await write(5, 'overwrite');
  expect(memory.rows()).toEqual([{ n: 5 }]);
  await write(undefined, 'overwrite');
  expect(memory.rows()).toEqual([]);
});
