import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Checkpoint } from '../../lib/engine/checkpoint.ts';
import { readHistory } from '../../lib/engine/history.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { tempFolder, useService } from '../services/index.ts';
import { PIPELINES } from './pipelines.ts';
import { Site } from './site.ts';

const FIXTURES = join(import.meta.dirname, 'fixtures');
const VERSIONS = readdirSync(FIXTURES).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
const SERVICE_OF = { kafka: 'kafka', mysql: 'mariadb', dynamodb: 'dynamodb' };

/** What a reader sees once the fixture's input, and then more, has gone through. Worked out from the input by hand. */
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
  folder: ['a 2', 'a 3', 'a 4', 'b 1', 'b 2', 'b 3'],
  dynamodb: ['a 00:00-00:09 3', 'b 00:01-00:06 1', 'b 01:00-01:08 2'],
};

const entry = (files, pattern) => files[Object.keys(files).findLast((key) => pattern.test(key))];
const stateFile = (pattern) => (fixture) => entry(fixture.buckets['s3://state'], pattern).json;
const lane = (fixture) => entry(fixture.items, /^lane:/);
const sealedLetters = (receiptOf) => (fixture) => fixture.buckets['s3://state'][receiptOf(fixture.server)].json;

/** For each format: a moment at which the next invocation must read it, where it is, and which field is its version. */
const FORMATS = {
  files: [
    ['lane record', 'committed', lane],
    ['state', 'committed', (fixture) => lane(fixture).state.value],
    ['file source offset', 'committed', (fixture) => lane(fixture).offset],
    ['list of files read', 'committed', (fixture) => fixture.buckets['s3://state'][lane(fixture).offset.seen[0]].json],
    ['list of planned files', 'planned', stateFile(/planned-files$/)],
    ['outcome', 'half-written', stateFile(/\/state$/)],
    [
      'list of dead letters',
      'half-written',
      (fixture) => stateFile(RegExp(stateFile(/\/state$/)(fixture).letters))(fixture),
    ],
    ["file sink's head", 'half-written', (fixture) => entry(fixture.buckets['s3://lake'], /_head$/).json],
  ],
  kafka: [
    ['Kafka offset', 'committed', (fixture) => lane(fixture).offset['in-0']],
    ['plan of pushed records', 'planned', (fixture) => lane(fixture).pending.range.detail],
    ['file of pushed records', 'planned', stateFile(/records\.json$/)],
    ['Kafka marker', 'planned', ({ server }) => server.marker.metadata],
    ["marker's receipt", 'half-written', sealedLetters((server) => server.marker.metadata.receipt)],
  ],
  mysql: [
    ['MySQL offset', 'committed', (fixture) => lane(fixture).offset],
    ['plan of MySQL rows', 'planned', (fixture) => lane(fixture).pending.range.detail],
    ['file of MySQL rows', 'planned', stateFile(/rows\.json$/)],
    ['ledger row', 'planned', ({ server }) => server.millrace_ledger.rows[0], 'format_version'],
    ["ledger's receipt", 'half-written', sealedLetters((server) => server.millrace_ledger.rows[0].receipt)],
  ],
  folder: [['checkpoint item', 'half-written', ({ server }) => entry(server, /lane_main.*\.data-/).json]],
  dynamodb: [
    ['checkpoint item', 'half-written', ({ server }) => server.find(({ item }) => item.S === 'lane:main').v, 'N'],
  ],
};

function load(version: string, name: string, moment: string) {
  return JSON.parse(readFileSync(join(FIXTURES, version, `${name}.${moment}.json`), 'utf8'));
}

async function restored(name: string, fixture, services = {}) {
  const site = new Site();
  const setup = await PIPELINES[name](site, { ...services, folder: tempFolder() });
  await site.restore(fixture);
  await setup.restore?.(fixture.server);
  return { site, setup, save: async () => ({ ...(await site.save()), server: await setup.save?.() }) };
}

function raiseVersion(stored, field = 'v'): void {
  stored[field] = typeof stored[field] === 'string' ? '999' : 999;
}

describe.each(Object.keys(PIPELINES))('the stores of the %s pipeline', (name) => {
  const service = SERVICE_OF[name];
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

  test.for(FORMATS[name])('a newer %s is refused untouched', async ([, moment, find, field]) => {
    const fixture = load(VERSIONS.at(-1), name, moment);
    raiseVersion(find(fixture), field);
    const { site, setup, save } = await restored(name, fixture, services);
    const before = await setup.output();
    await expect(site.invoke(setup.query, await setup.feed())).rejects.toMatchObject({
      code: 'NEWER_FORMAT',
      message: expect.stringMatching(/has format version 999.*Deploy the release that wrote it/),
    });
    const after = await save();
    expect(find(after)).toEqual(find(fixture));
    expect(after.buckets).toMatchObject(fixture.buckets);
    expect(lane(after)?.batchId).toBe(lane(fixture)?.batchId);
    expect(await setup.output()).toEqual(before);
  });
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
