import { deepStrictEqual, strictEqual } from 'node:assert';
import type { CheckpointItem, CheckpointStore } from '../../contracts/checkpoint-store.ts';
import { type ConformanceCase, casesOf, type Fixture, numbers, type Rules, type SetUp } from './case.ts';

export interface CheckpointStoreFixture extends Fixture {
  /** A client of the store, as another process would make it. */
  create(): CheckpointStore | Promise<CheckpointStore>;
}

const KEY = 'lane:main';
const RACERS = 12;
/** A little over the most that the engine stores. */
const LARGE_BYTES = 390_000;

const item = (version: string, key = KEY, value = `{"é😀":"${version}"}`): CheckpointItem => ({ key, version, value });

/** A store may give more fields than the contract has. */
function plain(found: CheckpointItem | undefined): CheckpointItem | undefined {
  return found && item(found.version, found.key, found.value);
}

const RULES: Rules<CheckpointStoreFixture> = {
  async 'writes only over the expected version'(fixture) {
    const store = await fixture.create();
    strictEqual(await store.putIf('q', item('x'), 'a'), false, 'An absent item matched a version.');
    strictEqual(await store.get('q', KEY), undefined);
    strictEqual(await store.putIf('q', item('a'), undefined), true);
    strictEqual(await store.putIf('q', item('x'), undefined), false, 'An item was created twice.');
    strictEqual(await store.putIf('q', item('b'), 'a'), true);
    strictEqual(await store.putIf('q', item('x'), 'a'), false, 'An old version matched.');
    deepStrictEqual(plain(await store.get('q', KEY)), item('b'));
  },

  async 'shows a finished write to every client at once'(fixture) {
    const [writer, reader] = [await fixture.create(), await fixture.create()];
    let expected: string | undefined;
    for (const version of ['a', 'b', 'c']) {
      await writer.putIf('q', item(version), expected);
      deepStrictEqual(plain(await reader.get('q', KEY)), item(version));
      deepStrictEqual((await reader.list('q')).map(plain), [item(version)]);
      expected = version;
    }
  },

  async 'counts a repeated write as a success, until another replaces it'(fixture) {
    const store = await fixture.create();
    const twice = (written: CheckpointItem, expected?: string): Promise<boolean[]> =>
      Promise.all([store.putIf('q', written, expected), store.putIf('q', written, expected)]);
    deepStrictEqual(await twice(item('a')), [true, true]);
    deepStrictEqual(await twice(item('b'), 'a'), [true, true]);
    strictEqual(await store.putIf('q', item('b'), 'a'), true);
    strictEqual(await store.putIf('q', item('a'), undefined), false);
  },

  async 'lets one of many racing writers win'(fixture) {
    const stores = await Promise.all(numbers(0, RACERS).map(() => fixture.create()));
    let expected: string | undefined;
    for (const round of ['create', 'replace']) {
      const won = await Promise.all(stores.map((store, at) => store.putIf('q', item(round + at), expected)));
      const winners = numbers(0, RACERS).flatMap((at) => (won[at] ? round + at : []));
      deepStrictEqual(winners, [(await stores[0]?.get('q', KEY))?.version]);
      [expected] = winners;
    }
  },

  async 'keeps apart queries and keys that are long or differ only in case'(fixture) {
    const store = await fixture.create();
    const keys = ['.', '..', 'Lane', 'lane', 'a:b', 'a_b', `${'k'.repeat(269)}1`, `${'k'.repeat(269)}2`];
    for (const key of keys) strictEqual(await store.putIf('q', item(key.slice(-1), key), undefined), true, key);
    for (const query of ['Q', 'q2']) await store.putIf(query, item('other', 'lane'), undefined);
    deepStrictEqual((await store.list('q')).map(({ key }) => key).sort(), keys.toSorted());
    deepStrictEqual((await store.list('Q')).map(plain), [item('other', 'lane')]);
    deepStrictEqual(await store.list('q3'), []);
  },

  async 'lists more than a megabyte of items'(fixture) {
    const store = await fixture.create();
    const keys = ['a', 'b', 'c', 'd', 'e'];
    for (const key of keys) await store.putIf('q', item('a', key, 'x'.repeat(LARGE_BYTES)), undefined);
    const sizes = (await store.list('q')).map(({ value }) => value.length);
    deepStrictEqual(sizes, Array(keys.length).fill(LARGE_BYTES));
  },
};

/** The rules of `CheckpointStore`, as cases. `setUp` is called for each, and gives a store that is empty. */
export function checkpointStoreConformance(setUp: SetUp<CheckpointStoreFixture>): ConformanceCase[] {
  return casesOf(RULES, setUp, (fixture) => fixture);
}
