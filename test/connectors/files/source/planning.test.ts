import { expect, test } from 'vitest';
import { fileSource } from '../../../../lib/connectors/files/source/index.ts';
import { Deadline } from '../../../../lib/core/deadline.ts';

/** A source over a listing of `count` files, with its lane files in memory. Planning small files reads none of them. */
function setUp(count, options = {}) {
  const listing = Array.from({ length: count }, (_, n) => ({
    key: `part-${n}.json`,
    sizeBytes: 10,
    modifiedAtMs: n,
    version: 'v',
  }));
  const stored = new Map();
  const counts = { lists: 0, gets: 0, puts: 0, putBytes: 0 };
  const clock = { nowMs: () => 0 };
  const store = {
    location: 's3://bucket/in',
    async *list() {
      counts.lists++;
      yield* listing;
    },
  };
  const files = {
    async put(label, body) {
      counts.putBytes += body.length;
      stored.set(`${++counts.puts}-${label}`, body);
      return `${counts.puts}-${label}`;
    },
    get: async (name) => ++counts.gets && stored.get(name),
  };
  const context = { clock, deadline: new Deadline(clock), openObjects: async () => store, files, warn() {} };
  const create = () => fileSource({ path: store.location, format: 'json', schema: 'n INT', ...options });
  async function drain(source, start = null) {
    const plans = [];
    for (let offset = start; ; offset = plans.at(-1).end) {
      const next = await source.latestOffset(offset, context);
      if (!next) return plans;
      plans.push(next);
      for (const name of stored.keys()) if (!next.keep.includes(name)) stored.delete(name);
    }
  }
  return { listing, stored, counts, context, create, drain };
}

test('at 100,000 files the checkpoint item is small, a warm process reads no list back, and a cold one finds a late file', async () => {
  const { listing, counts, create, drain } = setUp(100_000, { maxFilesPerTrigger: 4000 });
  const plans = await drain(create());
  expect(plans).toHaveLength(25);
  expect(Math.max(...plans.map((plan) => JSON.stringify(plan).length))).toBeLessThan(400);
  // One of the listings stops at its first file, whose partition folders it looks for.
  expect(counts).toMatchObject({ lists: 3, gets: 0 });
  listing.push({ key: 'a.json', sizeBytes: 10, modifiedAtMs: 0, version: 'v' });
  expect(await drain(create(), plans.at(-1).end)).toMatchObject([
    { detail: { pieces: [{ file: { key: 'a.json' } }] } },
  ]);
});

test('with a file a batch, the log stays short and each entry is rewritten only a few times', async () => {
  const { counts, create, drain } = setUp(500, { maxFilesPerTrigger: 1 });
  const plans = await drain(create());
  expect(counts.puts).toBe(500);
  expect(Math.max(...plans.map(({ keep }) => keep.length))).toBeLessThanOrEqual(9);
  expect(counts.putBytes).toBeLessThan(500 * 30 * 10);
});

test('with cleanSource, files that are gone are forgotten', async () => {
  const { listing, stored, create, drain } = setUp(0, { cleanSource: 'delete' });
  const source = create();
  let offset = null;
  for (let n = 0; n < 100; n++) {
    listing.splice(0, 1, { key: `${n}.json`, sizeBytes: 10, modifiedAtMs: n, version: 'v' });
    offset = (await drain(source, offset))[0].end;
  }
  expect([...stored.values()].flatMap((body) => JSON.parse(body).files)).toHaveLength(1);
});

test.each([
  [{ to: 'earliest' }, 5],
  [{ to: 'time', atMs: 3 }, 2],
  [{ to: 'latest' }, 0],
])('a seek to %j leaves %i of 5 files to read', async (target, count) => {
  const { context, create, drain } = setUp(5, { maxFilesPerTrigger: 1 });
  const { end } = (await drain(create())).at(-1);
  expect(await drain(create(), await create().seek(target, end, context))).toHaveLength(count);
});

test('an offset of a newer format is refused', async () => {
  const { create, drain } = setUp(1);
  await expect(drain(create(), { v: 2 })).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
});
