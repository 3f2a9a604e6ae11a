import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { fileSink } from '../../../../lib/connectors/files/sink/index.ts';
import { systemClock } from '../../../../lib/core/clock.ts';
import { schema } from '../../../../lib/core/column-type.ts';
import { MemoryObjects } from '../../../../lib/stores/memory-objects.ts';
import { createBucket, useService } from '../../../services/index.ts';
import { write } from './direct.ts';

const DDL = 'id STRING, part INT';
const newSink = () => fileSink({ name: 'lake', path: 's3://lake', format: 'json', partitionBy: ['part'] });
const newStore = () => new MemoryObjects('s3://lake', systemClock);
const idsOf = (label, parts) => parts.map((part) => `${label}${part}`);

/** An attempt whose rows and receipt carry `label`, so that the winner can be told. */
function attempt(store, batchId, label, parts, overrides = {}) {
  const rows = parts.map((part) => ({ id: `${label}${part}`, part }));
  return write(newSink(), batchId, DDL, rows, {
    openObjects: async () => store,
    seal: async () => label,
    ...overrides,
  });
}

/** Sends each request through `around(index, perform, method)`. */
function intercepted(store, around) {
  let index = 0;
  const wrap =
    (method) =>
    (...args) =>
      around(index++, () => store[method](...args), method);
  const methods = ['read', 'put', 'putIf', 'copy', 'delete'].map((method) => [method, wrap(method)]);
  return {
    location: store.location,
    ...Object.fromEntries(methods),
    async *list(prefix) {
      yield* await around(index++, () => Array.fromAsync(store.list(prefix)), 'list');
    },
  };
}

/** A process that dies at a request, which has landed or not. */
function dying(store, at, lands) {
  return intercepted(store, async (index, perform) => {
    if (index < at) return perform();
    if (index === at && lands) await perform();
    throw new Error('killed');
  });
}

const keysOf = async (store) => (await Array.fromAsync(store.list(''))).map(({ key }) => key);
const stagedIn = async (store) => (await keysOf(store)).filter((key) => key.includes('_staged'));

async function visible(store) {
  const keys = (await keysOf(store)).filter((key) => key.endsWith('.json'));
  const bodies = await Promise.all(keys.map(async (key) => text((await store.read(key)).body)));
  return bodies
    .flatMap((body) =>
      body
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).id),
    )
    .sort();
}

/** Runs `scenario` with a fault at each request in turn, until it reports that the attempt got through untouched. */
async function atEveryRequest(scenario) {
  let at = 0;
  while (await scenario(at)) at++;
  expect(at).toBeGreaterThan(6);
}

const failed = (promise) =>
  promise.then(
    () => false,
    (error) => /killed/.test(error.message) || Promise.reject(error),
  );

describe.each([true, false])('when a writer dies at any request (it lands: %s)', (lands) => {
  test("a retry with other rows leaves one attempt's rows, whole, and returns that one's receipt", () =>
    atEveryRequest(async (at) => {
      const store = newStore();
      await attempt(store, 0, '_', [1]);
      const died = await failed(attempt(dying(store, at, lands), 1, 'a', [1, 2]));
      const seen = await visible(store);
      const { receipt } = await attempt(store, 1, 'b', [2, 3, 4]);
      const expected = ['_1', ...(receipt === 'a' ? idsOf('a', [1, 2]) : idsOf('b', [2, 3, 4]))];
      expect(await visible(store)).toEqual(expected);
      expect(expected).toEqual(expect.arrayContaining(seen));
      await attempt(store, 2, 'c', []);
      expect(await stagedIn(store)).toEqual([]);
      return died;
    }));

  test('the next batch finds that one absent, or finishes it', () =>
    atEveryRequest(async (at) => {
      const store = newStore();
      const died = await failed(attempt(dying(store, at, lands), 0, 'a', [1, 2]));
      const isDecided = (await keysOf(store)).some((key) => key.endsWith('_head'));
      await attempt(store, 1, 'b', [1]);
      expect(await visible(store)).toEqual(isDecided ? ['a1', 'a2', 'b1'] : ['b1']);
      return died;
    }));

  test('an overwrite removes no old file until every new one is there, and a retry ends it', () =>
    atEveryRequest(async (at) => {
      const store = newStore();
      await attempt(store, 0, 'old', [1, 9], { queryId: 'earlier' });
      const died = await failed(attempt(dying(store, at, lands), 0, 'a', [1, 2], { truncate: true }));
      expect((await visible(store)).join()).toMatch(/^a1,a2|old1,old9$/);
      await attempt(store, 0, 'a', [1, 2], { truncate: true });
      expect(await visible(store)).toEqual(['a1', 'a2']);
      return died;
    }));
});

test.each([
  ['rows', [2, 3], false],
  ['no rows', [], false],
  ['an overwrite', [2, 3], true],
])('a writer that is paused at any request changes nothing when it wakes after %s', (_, parts, truncate) =>
  atEveryRequest(async (at) => {
    const store = newStore();
    await attempt(store, 0, '_', [1]);
    const [paused, woken] = [Promise.withResolvers(), Promise.withResolvers()];
    const slow = intercepted(store, async (index, perform) => {
      if (index >= at) paused.resolve(true);
      if (index >= at) await woken.promise;
      return perform();
    });
    const late = attempt(slow, 1, 'a', [1, 2], { truncate });
    const wasPaused = await Promise.race([paused.promise, late.then(() => false)]);
    const { receipt } = await attempt(store, 1, 'b', parts, { truncate });
    await attempt(store, 2, 'c', [1], { truncate });
    const expected = truncate ? ['c1'] : ['_1', ...idsOf(receipt, receipt === 'a' ? [1, 2] : parts), 'c1'];
    expect(await visible(store)).toEqual(expected);
    woken.resolve();
    expect((await late).receipt).toBe(receipt === 'a' ? 'a' : '');
    expect([await visible(store), await stagedIn(store)]).toEqual([expected, []]);
    return wasPaused;
  }),
);

test("a late writer's clean-up spares the staged files of a later batch", async () => {
  const store = newStore();
  await attempt(store, 0, 'a', [1]);
  const overtaken = intercepted(store, async (_, perform, method) => {
    if (method === 'putIf') await attempt(store, 0, 'late', [1]);
    return perform();
  });
  await attempt(overtaken, 1, 'b', [1, 2]);
  expect(await visible(store)).toEqual(['a1', 'b1', 'b2']);
});

test('a late writer that decides a batch that was given up is finished before the next is decided', async () => {
  const store = newStore();
  let isFirst = true;
  const overtaken = intercepted(store, async (_, perform, method) => {
    if (method === 'putIf' && isFirst) {
      isFirst = false;
      const noCopy = intercepted(store, (_, go, name) =>
        name === 'copy' ? Promise.reject(new Error('killed')) : go(),
      );
      expect(await failed(attempt(noCopy, 0, 'a', [1, 2]))).toBe(true);
    }
    return perform();
  });
  await attempt(overtaken, 1, 'b', [1]);
  expect(await visible(store)).toEqual(['a1', 'a2', 'b1']);
});

test("a conditional write that lands, and fails on the client's own retry, counts as won", async () => {
  const store = newStore();
  const retrying = intercepted(store, (_, perform, method) =>
    method === 'putIf' ? perform().then(perform) : perform(),
  );
  expect(await attempt(retrying, 0, 'a', [1, 2])).toEqual({ receipt: 'a' });
  expect([await visible(store), await stagedIn(store)]).toEqual([['a1', 'a2'], []]);
});

test('a store that refuses every conditional write fails the batch with nothing published', async () => {
  const store = newStore();
  const refusing = intercepted(store, async (_, perform, method) => (method === 'putIf' ? undefined : perform()));
  await expect(attempt(refusing, 0, 'a', [1])).rejects.toThrow(/supports If-Match/);
  expect(await visible(store)).toEqual([]);
});

test('a replay does not bring back a file that a reader removed, and says that it is gone', async () => {
  const [store, warnings] = [newStore(), []];
  await attempt(store, 0, 'a', [1]);
  await attempt(store, 0, 'a', [1], { warn: (message) => warnings.push(message) });
  await store.delete((await keysOf(store)).filter((key) => key.endsWith('.json')));
  await attempt(store, 0, 'a', [1], { warn: (message) => warnings.push(message) });
  expect([await visible(store), warnings]).toEqual([[], [expect.stringMatching(/1 of the files of batch 0 are gone/)]]);
});

test('each query and each lane has its own batch ids', async () => {
  const store = newStore();
  await attempt(store, 5, 'a', [1]);
  await attempt(store, 0, 'b', [1], { queryId: 'q2' });
  await attempt(store, 0, 'c', [1], { lane: 'MAIN' });
  expect(await visible(store)).toEqual(['a1', 'b1', 'c1']);
});

test('a head of a newer format is refused untouched', async () => {
  const store = newStore();
  await attempt(store, 0, 'a', [1]);
  const head = (await keysOf(store)).find((key) => key.endsWith('_head'));
  await store.put(head, Buffer.from('{"v":2}'));
  await expect(attempt(store, 1, 'b', [1])).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  expect([await text((await store.read(head)).body), await stagedIn(store)]).toEqual(['{"v":2}', []]);
});

test.each([
  [[1, 2], 'copy copy delete list put put putIf read'],
  [[], 'list putIf read'],
])('a batch with the partitions %j makes the requests: %s', async (parts, expected) => {
  const [store, requests] = [newStore(), []];
  await attempt(store, 0, 'a', [1]);
  await attempt(
    intercepted(store, (_, perform, method) => requests.push(method) && perform()),
    1,
    'b',
    parts,
  );
  expect(requests.sort().join(' ')).toBe(expected);
});

test("a path that holds Spark's file log is warned of", async () => {
  const [store, warnings] = [newStore(), []];
  await store.put('_spark_metadata/0', Buffer.from('v1'));
  await newSink().check({
    ...{ openObjects: async () => store, uniqueId: () => 'x', warn: (message) => warnings.push(message) },
    schema: schema(DDL),
  });
  await attempt(store, 0, 'a', [1], { warn: (message) => warnings.push(message) });
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/Spark reads only the files listed there/)));
});

describe('on S3', () => {
  const s3 = useService('s3');

  test('of eight attempts at once, one is published, under keys that keep their escapes', async () => {
    const bucket = await createBucket(s3);
    const sink = fileSink({ name: 'lake', path: `${bucket.url}/out`, format: 'json', partitionBy: ['part'] });
    const race = (id) =>
      write(
        sink,
        0,
        'id STRING, part STRING',
        ['../a b+é?', 'x'.repeat(300)].map((part) => ({ id, part })),
        { seal: async () => id },
      );
    const receipts = new Set((await Promise.all([...'abcdefgh'].map(race))).map(({ receipt }) => receipt));
    expect(receipts.size).toBe(1);
    const keys = await bucket.keys();
    expect(keys.map((key) => key.replace(/[0-9a-f]{24}/, 'ID'))).toEqual([
      'out/_millrace/ID/_head',
      'out/part=..%2Fa b+é%3F/part-0000000000-ID-00000.json',
      `out/part=${'x'.repeat(300)}/part-0000000000-ID-00001.json`,
    ]);
    for (const key of keys.slice(1)) expect(String(await bucket.get(key))).toBe(`{"id":"${[...receipts][0]}"}\n`);
  });
});
