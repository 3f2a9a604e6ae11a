import { describe, expect, test } from 'vitest';
import { shardOf } from '../../lib/connectors/kafka/source/offsets.ts';
import { Checkpoint } from '../../lib/engine/checkpoint.ts';
import { readHistory } from '../../lib/engine/history.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { tempFolder, useService } from '../services/index.ts';
import { load, VERSIONS } from './fixtures.ts';
import { FORMATS, lane, stateFile } from './formats.ts';
import { PIPELINES, serviceOf } from './pipelines/index.ts';
import { Site } from './site.ts';

/** What a reader sees once the fixture's input, and then more, has gone through. Worked out from the input. */
const EXPECTED = {
  files: [
    '00:00 name=a n=4 ids=0,2,4,6 mean=3',
    '00:00 name=b n=4 ids=1,3,5,7 mean=4',
    '02:00 name=a n=2 ids=8,12 mean=10',
    '02:00 name=b n=2 ids=13,15 mean=14',
    'dead in decode: {"id":"eleven","name":"a","seen":"2025-06-01T02:02:00.000Z"}',
  ],
  kafka: ['{"id":0}', '{"id":1}', '{"id":2}', '{"id":4}', '{"id":5}', 'dead in decode: {"id":"three"}'],
  mysql: [
    '1,one,1.10,',
    '2,two,123456789012345678.91,2025-06-01 00:00:00.000001',
    '4,four,4.40,',
    'dead in sink db: {"id":"3","name":"too long","price":null,"placed":null}',
  ],
  'kafka-pull': ['0', '1', '2', '3', '4', '5', '6'],
  'kafka-shards': ['0', '1', '2', '3', '4', '5', '6'],
  'mysql-gaps': Array.from({ length: 42 }, (_, at) => String(at + 1).padStart(2, '0')),
  'mysql-times': ['a 00:00', 'b 01:00', 'b 01:03', 'c 01:01', 'd 01:02', 'e 00:59'],
  rate: [
    '2026-01-01T00:00:00.000Z 0',
    '2026-01-01T00:00:00.500Z 1',
    '2026-01-01T00:00:01.000Z 2',
    '2026-01-01T00:00:01.500Z 3',
    '2026-01-01T00:00:02.000Z 4',
    '2026-01-01T00:00:02.500Z 5',
    '2026-01-01T01:00:00.000Z 7200',
    '2026-01-01T01:00:00.500Z 7201',
  ],
  socket: ['four', 'one', 'três', 'two'],
  'count-windows': [
    'a n=3 total=6 money=6 mean=2 least=0 most=4 head=0 tail=4 minutes=0,2,4 spread=4',
    'b n=3 total=6 money=6 mean=2 least=0 most=5 head=1 tail=5 minutes=0,1,5 spread=7',
  ],
  'clock-windows': ['a 2026-01-01 3', 'b 2026-01-01 2'],
  timers: ['a 3', 'b 2'],
  folder: ['a 2', 'a 3', 'a 4', 'b 1', 'b 2', 'b 3'],
  dynamodb: ['a 00:00-00:09 3', 'b 00:01-00:06 1', 'b 01:00-01:08 2'],
};

async function restored(name: string, stored, services = {}) {
  const site = new Site();
  const setup = await PIPELINES[name](site, { ...services, folder: tempFolder() });
  const fixture = (await setup.localize?.(stored)) ?? stored;
  await site.restore(fixture);
  await setup.restore?.(fixture.server);
  return { site, setup, fixture, save: async () => ({ ...(await site.save()), server: await setup.save?.() }) };
}

function raiseVersion(stored, field = 'v'): void {
  stored[field] = typeof stored[field] === 'string' ? '999' : 999;
}

describe.each(Object.keys(PIPELINES))('the stores of the %s pipeline', (name) => {
  const service = serviceOf(name);
  const services = service ? { [service]: useService(service) } : {};

  describe.each(VERSIONS)('as %s left them', (version) => {
    test.each(['committed', 'planned', 'half-written'])('with a batch %s, open and go on', async (moment) => {
      const { site, setup } = await restored(name, load(version, name, moment), services);
      const { batches } = await site.invoke(setup.query);
      // A pending batch finishes on a schedule's tick, also one that came with an event.
      expect(batches.filter(({ attempts }) => attempts === 2)).toHaveLength(moment === 'committed' ? 0 : 1);
      await site.invoke(setup.query, await setup.feed());
      await site.invoke(setup.query);
      expect(await setup.output()).toEqual(EXPECTED[name]);
    });
  });

  test.for(FORMATS[name] ?? [])('a newer %s is refused untouched', async ([what, moment, find, field]) => {
    const stored = load(VERSIONS.at(-1), name, moment);
    const known = find(stored)[field ?? 'v'];
    raiseVersion(find(stored), field);
    const { site, setup, fixture, save } = await restored(name, stored, services);
    const before = await setup.output();
    await expect(site.invoke(setup.query, await setup.feed())).rejects.toMatchObject({
      code: 'NEWER_FORMAT',
      message: expect.stringMatching(
        `${what}.* has format version 999.* up to ${known}\\..*Deploy the release that wrote it`,
      ),
    });
    const after = await save();
    expect(find(after)).toEqual(find(fixture));
    expect(after.buckets).toMatchObject(fixture.buckets);
    expect(lane(after)?.batchId).toBe(lane(fixture)?.batchId);
    expect(await setup.output()).toEqual(before);
  });
});

test('a partition stays in the shard whose lane holds its offset', () => {
  // The SHA-256 of "orders" starts with 1c168adb, which is 471239387.
  expect([2, 3, 7, 100].map((shards) => shardOf({ topic: 'orders', partition: 1 }, shards))).toEqual([0, 0, 4, 88]);
});

describe('a query record, which only a lane that has not started reads', () => {
  const withoutLanes = (version) => {
    const { items, buckets } = load(version, 'files', 'committed');
    return { items: { query: items.query }, buckets: { 's3://input': buckets['s3://input'] } };
  };

  test.each(VERSIONS)('of %s gives the lane its queryId', async (version) => {
    const fixture = withoutLanes(version);
    const { site, setup } = await restored('files', fixture);
    const { batches } = await site.invoke(setup.query);
    expect(batches).toMatchObject([{ queryId: fixture.items.query.queryId, batchId: 0, inputRows: 13 }]);
  });

  test('that is newer is refused untouched', async () => {
    const fixture = withoutLanes(VERSIONS.at(-1));
    raiseVersion(fixture.items.query);
    const { site, setup } = await restored('files', fixture);
    await expect(site.invoke(setup.query)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
    expect(await site.save()).toEqual(fixture);
  });
});

describe('a history page', () => {
  async function historyIn(site: Site, { query }) {
    const checkpoint = await Checkpoint.open(query[PLAN], site.runtime);
    return readHistory(checkpoint, 'main', (await checkpoint.readLane('main')).record);
  }

  test.each(VERSIONS)('of %s holds the batches that the lane record no longer does', async (version) => {
    const fixture = load(version, 'files', 'committed');
    const { site, setup } = await restored('files', fixture);
    expect(lane(fixture).recent[0].batchId).toBe(1);
    expect((await historyIn(site, setup)).map(({ batchId }) => batchId)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]);
  });

  test('that is newer is refused untouched', async () => {
    const fixture = load(VERSIONS.at(-1), 'files', 'committed');
    raiseVersion(stateFile(/\/history\//)(fixture));
    const { site, setup } = await restored('files', fixture);
    await expect(historyIn(site, setup)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
    expect(await site.save()).toEqual(fixture);
  });
});

test('a folder with a newer way to swap its files is refused untouched', async () => {
  const fixture = load(VERSIONS.at(-1), 'folder', 'half-written');
  fixture.server = JSON.parse(JSON.stringify(fixture.server).replace(/\.millrace-cell-\d+/g, '.millrace-cell-999'));
  const { site, setup, save } = await restored('folder', fixture);
  await expect(site.invoke(setup.query)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  expect(await save()).toEqual(fixture);
});
