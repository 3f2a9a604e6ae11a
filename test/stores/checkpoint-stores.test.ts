import { beforeEach, describe, expect, test } from 'vitest';
import type { CheckpointStore } from '../../lib/contracts/checkpoint-store.ts';
import { MemoryCheckpoints } from '../../lib/stores/memory-checkpoints.ts';
import { openCheckpoints } from '../../lib/stores/open.ts';
import { createCheckpointTable, tempFolder, useService } from '../services/index.ts';

describe('checkpoints in memory', () => behavesAsCheckpointStore(async () => new MemoryCheckpoints()));
describe('checkpoints in a folder', () => behavesAsCheckpointStore(() => openCheckpoints(tempFolder())));
describe('checkpoints in DynamoDB', () => {
  const dynamodb = useService('dynamodb');
  behavesAsCheckpointStore(async () => openCheckpoints((await createCheckpointTable(dynamodb)).url));
});

const item = (version, key = 'lane:0', value = `{"é":"${version}"}`) => ({ key, version, value });

function behavesAsCheckpointStore(create) {
  let store: CheckpointStore;
  beforeEach(async () => {
    store = await create();
  });

  test('writes only over the expected version', async () => {
    expect(await store.putIf('q', item('x'), 'a')).toBe(false);
    expect(await store.get('q', 'lane:0')).toBeUndefined();
    expect(await store.putIf('q', item('a'), undefined)).toBe(true);
    expect(await store.putIf('q', item('x'), undefined)).toBe(false);
    expect(await store.putIf('q', item('b'), 'a')).toBe(true);
    expect(await store.putIf('q', item('x'), 'a')).toBe(false);
    expect(await store.get('q', 'lane:0')).toEqual(item('b'));
  });

  test('counts a repeated write as a success, until another replaces it', async () => {
    const twice = (...write) => Promise.all([store.putIf('q', ...write), store.putIf('q', ...write)]);
    expect(await twice(item('a'), undefined)).toEqual([true, true]);
    expect(await twice(item('b'), 'a')).toEqual([true, true]);
    expect(await store.putIf('q', item('b'), 'a')).toBe(true);
    expect(await store.putIf('q', item('a'), undefined)).toBe(false);
  });

  test('lets one of many racing writers win', async () => {
    let expected: string | undefined;
    for (const round of ['create', 'replace']) {
      const items = Array.from({ length: 12 }, (_, n) => item(`${round}${n}`));
      const won = await Promise.all(items.map((each) => store.putIf('q', each, expected)));
      expect(items.filter((_, n) => won[n])).toEqual([await store.get('q', 'lane:0')]);
      expected = items[won.indexOf(true)].version;
    }
  });

  test('keeps apart queries and keys that are long or differ only in case', async () => {
    const keys = ['.', '..', 'Lane', 'lane', 'a:b', 'a_b', `${'k'.repeat(269)}1`, `${'k'.repeat(269)}2`];
    for (const key of keys) expect(await store.putIf('q', item('a', key), undefined)).toBe(true);
    await store.putIf('Q', item('b', 'lane'), undefined);
    expect((await store.list('q')).map(({ key }) => key).sort()).toEqual(keys.toSorted());
    expect(await store.list('Q')).toEqual([item('b', 'lane')]);
    expect(await store.list('q2')).toEqual([]);
  });

  test('lists more than a megabyte of items', async () => {
    for (let n = 0; n < 5; n++) await store.putIf('q', item('a', `k${n}`, 'x'.repeat(390_000)), undefined);
    expect((await store.list('q')).map(({ value }) => value.length)).toEqual(Array(5).fill(390_000));
  });
}
