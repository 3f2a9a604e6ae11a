import { expect, test } from 'vitest';
import { memoryProvider, memorySink } from '../../../lib/connectors/memory/index.ts';
import { readStream } from '../../../lib/index.ts';
import { tempFolder } from '../../services/index.ts';
import { write } from '../files/sink/direct.ts';
import { drain, queryOf, sourceOf } from './run.ts';

const ids = (...values) => values.map((id) => ({ id }));

test('a restarted query goes on after the rows that it has read, in bounded batches', async () => {
  const [source, sink] = [sourceOf('id INT', ids(1, 2, 3), { maxRowsPerTrigger: 2 }), memorySink()];
  const query = queryOf(source, sink);
  await drain(query);
  source.addData(ids(4), 3);
  await drain(query);
  expect(sink.rows()).toEqual(ids(1, 2, 3, 4));
  expect(sink.batches().map(({ batchId, rows }) => [batchId, rows.length])).toEqual([
    [0, 2],
    [1, 1],
    [2, 1],
  ]);
});

test("the rows are a table under the query's name while it runs", async () => {
  const [source, sink] = [sourceOf('id BIGINT'), memorySink()];
  await expect(sink.sql('SELECT 1')).rejects.toThrow(/Start its query first/);
  const running = queryOf(source, sink, { name: 'my-ids' }).start();
  await running.processAllAvailable();
  expect(await sink.sql('SELECT count(*) AS n FROM "my-ids"')).toEqual([{ n: 0n }]);
  source.addData(ids(9023393775362049n, 1n));
  await running.processAllAvailable();
  expect(await sink.sql('WITH a AS (FROM "my-ids") SELECT * FROM a ORDER BY id;')).toEqual(ids(1n, 9023393775362049n));
  await running.stop();
});

test('a batch is held once though it is retried after another sink failed', async () => {
  const sink = memorySink();
  let attempts = 0;
  const query = readStream(sourceOf('id INT', ids(1)))
    .writeStream({ name: 'test', checkpointLocation: tempFolder() })
    .foreachBatch(async (batch) => {
      await batch.writeTo(sink);
      if (attempts++ === 0) throw new Error('down');
    });
  await expect(drain(query)).rejects.toThrow(/down/);
  await drain(query);
  expect([attempts, sink.rows()]).toEqual([2, ids(1)]);
});

test('of two attempts at once, one is held, and both return its receipt', async () => {
  const sink = memorySink();
  const results = await Promise.all(
    [1, 2].map((id) => write(sink, 0, 'id INT', ids(id), { seal: async () => `r${id}` })),
  );
  expect(sink.rows()).toHaveLength(1);
  expect(results).toEqual(Array(2).fill({ receipt: `r${sink.rows()[0].id}` }));
});

test('a batch that truncates replaces the rows, and a late one changes nothing', async () => {
  const sink = memorySink();
  for (const batchId of [0, 2, 1]) await write(sink, batchId, 'id INT', ids(batchId), { truncate: true });
  expect(sink.rows()).toEqual(ids(2));
});

test('a row that does not fit is named by its partition and place', async () => {
  const source = sourceOf('id INT');
  source.addData(ids(1, 1.7), 2);
  await expect(drain(queryOf(source, memorySink()))).rejects.toThrow(/memory partition 2, row 1.*1\.7/);
});

test("a checkpoint that is ahead of the source's rows is refused", async () => {
  const options = { checkpointLocation: tempFolder() };
  await drain(queryOf(sourceOf('id INT', ids(1)), memorySink(), options));
  await expect(drain(queryOf(sourceOf('id INT'), memorySink(), options))).rejects.toThrow(/use a new checkpoint/);
});

test('the provider takes the schema as DDL', () => {
  expect(String(memoryProvider.source.create({ SCHEMA: 'id INT' }).schema())).toBe('id INT');
});
