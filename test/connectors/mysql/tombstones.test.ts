import { expect, test } from 'vitest';
import { kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { mysqlSink } from '../../../lib/connectors/mysql/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { createDatabase, createTopic, useService } from '../../services/index.ts';
import { SETTINGS, world } from '../../support/harness.ts';

const kafka = useService('kafka');
const mariadb = useService('mariadb');

/** A topic that is mirrored in a table, and beside them a Map that takes the same changes in order. */
async function mirror(options) {
  const [topic, database, here] = [await createTopic(kafka, { partitions: 3 }), await createDatabase(mariadb), world()];
  const expected = new Map();
  const source = () =>
    kafkaSource({
      ...{ brokers: kafka.brokers, subscribe: topic.name, startingOffsets: 'earliest', deleteColumn: 'deleted' },
      ...{ schema: schema('id STRING, n INT, note STRING'), keySchema: schema('id STRING'), keyFormat: 'text' },
      ...options,
    });
  const sink = () => mysqlSink({ name: 'db', url: database.url, table: 't', key: ['id'], deleteColumn: 'deleted' });
  const replayed = new Set();
  // Every batch fails once after its write, so each is also replayed.
  const query = () =>
    readStream(source())
      .writeStream(SETTINGS)
      .foreachBatch(async (batch, batchId) => {
        await batch.writeTo(sink());
        if (replayed.has(batchId)) return;
        replayed.add(batchId);
        throw new Error('once more');
      });
  return async (changes) => {
    for (const [id, n] of changes) n === null ? expected.delete(id) : expected.set(id, n);
    const value = (id, n) => (n === null ? null : JSON.stringify({ id, n, note: 'x'.repeat(100) }));
    await topic.produce(changes.map(([id, n]) => ({ key: id, value: value(id, n) })));
    const tick = () => here.tick(query()).catch((error) => void expect(error.message).toContain('once more'));
    while ((await tick())?.status !== 'idle');
    const rows = await database.query('SELECT id, n FROM t');
    expect(new Map(rows.map(({ id, n }) => [id, Number(n)]))).toEqual(expected);
    return expected;
  };
}

test("a tombstone deletes its key's row, and the last change to a key wins", async () => {
  const apply = await mirror();
  const stories = {
    kept: [1, 2],
    gone: [1, null],
    back: [1, null, 3],
    never: [null],
    twice: [1, null, 2, null],
    Kept: [1, null],
    'kept ': [null],
    "it's\\": [1],
  };
  const changes = (all) => Object.entries(all).flatMap(([id, values]) => values.map((n) => [id, n]));
  expect([...(await apply(changes(stories))).keys()]).toEqual(['kept', 'back', "it's\\"]);
  expect([...(await apply(changes({ kept: [null], gone: [4], back: [null, 5], "it's\\": [null] })))]).toEqual([
    ['gone', 4],
    ['back', 5],
  ]);
});

test('the table mirrors the topic over large batches, with and without tombstones in them', async () => {
  const apply = await mirror({ maxOffsetsPerTrigger: 6000 });
  const changes = Array.from({ length: 15_000 }, (_, n) => [`k${(n * n) % 997}`, n > 7000 && n % 3 === 0 ? null : n]);
  expect((await apply(changes)).size).toBeGreaterThan(100);
});
