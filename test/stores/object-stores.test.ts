import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { beforeEach, describe, expect, test } from 'vitest';
import type { ObjectStore } from '../../lib/contracts/object-store.ts';
import { systemClock } from '../../lib/core/clock.ts';
import { MemoryObjects } from '../../lib/stores/memory-objects.ts';
import { openObjects } from '../../lib/stores/open.ts';
import { createBucket, tempFolder, useService } from '../services/index.ts';
import { bytes, keysIn, listed, textAt } from './helpers.ts';

describe('objects in memory', () => behavesAsObjectStore(async () => new MemoryObjects('/memory', systemClock)));
describe('objects in a folder', () => behavesAsObjectStore(() => openObjects(join(tempFolder(), 'not/yet'))));
describe('objects on S3', () => {
  const s3 = useService('s3');
  behavesAsObjectStore(async () => {
    const bucket = await createBucket(s3);
    await bucket.put('root-neighbour/a', 'outside the prefix');
    return openObjects(`${bucket.url}/root/`);
  });
});

function behavesAsObjectStore(create) {
  let store: ObjectStore;
  beforeEach(async () => {
    store = await create();
  });

  test('starts empty', async () => {
    expect(await store.read('a')).toBeUndefined();
    expect(await store.read('a', { start: 0, end: 0 })).toBeUndefined();
    expect(await store.copy('a', 'b')).toBe(false);
    await store.delete(['a', 'b/c']);
    await store.delete([]);
    expect(await keysIn(store)).toEqual([]);
  });

  test('gives each content its own version, the same in reads and listings', async () => {
    const versions = new Set();
    for (let n = 0; n < 10; n++) {
      await store.put('a/b', bytes(`${n}`));
      const { version, body } = await store.read('a/b');
      expect(`${await buffer(body)}`).toBe(`${n}`);
      expect(await listed(store)).toEqual([{ key: 'a/b', sizeBytes: 1, modifiedAtMs: expect.any(Number), version }]);
      versions.add(version);
    }
    expect(versions.size).toBe(10);
  });

  test.each([
    [2, 5, '234'],
    [8, 99, '89'],
    [3, 3, ''],
    [10, 12, ''],
  ])('reads the range from %i to %i', async (start, end, expected) => {
    await store.put('plain', bytes('0123456789'));
    await store.putIf('conditional', bytes('0123456789'), undefined);
    expect(await textAt(store, 'plain', { start, end })).toBe(expected);
    expect(await textAt(store, 'conditional', { start, end })).toBe(expected);
  });

  test.each([0, 17 * 1024 * 1024 + 3])('stores a local file of %i bytes', async (size) => {
    const file = join(tempFolder(), 'file');
    const content = randomBytes(size);
    writeFileSync(file, content);
    await store.put('file', { file });
    writeFileSync(file, 'changed afterwards');
    for await (const _ of (await store.read('file')).body) break;
    expect((await buffer((await store.read('file')).body)).equals(content)).toBe(true);
  });

  test('writes on a condition only when it holds', async () => {
    const first = await store.putIf('_head', bytes('1'), undefined);
    expect(await store.putIf('_head', bytes('x'), undefined)).toBeUndefined();
    const second = await store.putIf('_head', bytes('22'), first);
    expect(await store.putIf('_head', bytes('x'), first)).toBeUndefined();
    expect(await textAt(store, '_head')).toBe('22');
    expect(await listed(store, '_h')).toMatchObject([{ key: '_head', sizeBytes: 2, version: second }]);
  });

  test('refuses a version of an object that was deleted, also once it is made again', async () => {
    const old = await store.putIf('a/head', bytes('old'), undefined);
    await store.delete(['a/head']);
    expect(await store.putIf('a/head', bytes('x'), old)).toBeUndefined();
    expect(await store.putIf('a/head', bytes('new'), undefined)).toBeDefined();
    expect(await store.putIf('a/head', bytes('x'), old)).toBeUndefined();
    expect(await textAt(store, 'a/head')).toBe('new');
  });

  test('lets put and putIf see each other', async () => {
    await store.put('a', bytes('put'));
    expect(await store.putIf('a', bytes('x'), undefined)).toBeUndefined();
    const version = await store.putIf('b', bytes('conditional'), undefined);
    await store.put('b', bytes('put'));
    expect(await store.putIf('b', bytes('x'), version)).toBeUndefined();
    expect([await textAt(store, 'a'), await textAt(store, 'b')]).toEqual(['put', 'put']);
  });

  test('lets one of many racing writers win', async () => {
    let expected: string | undefined;
    for (const round of ['create', 'replace']) {
      const bodies = Array.from({ length: 12 }, (_, n) => `${round} ${n}`);
      const versions = await Promise.all(bodies.map((body) => store.putIf('a/head', bytes(body), expected)));
      expect(versions.filter(Boolean)).toHaveLength(1);
      expected = versions.find(Boolean);
      expect(await textAt(store, 'a/head')).toBe(bodies[versions.indexOf(expected)]);
    }
  });

  test('copies, lists and deletes keys with awkward characters', async () => {
    const [from, to] = ['day=a b+c%3A/é?#&<.json', 'copy/😀 +%20.json'];
    await store.putIf(from, bytes('new'), undefined);
    await store.put(to, bytes('old'));
    expect(await store.copy(from, to)).toBe(true);
    expect(await store.copy(to, to)).toBe(true);
    expect(await textAt(store, to)).toBe('new');
    expect(await keysIn(store)).toEqual([to, from]);
    await store.delete([from, to]);
    expect(await keysIn(store)).toEqual([]);
  });

  test('lists by a prefix of the text, and does not take a folder for an object', async () => {
    for (const key of ['.hidden', 'a/b/c', 'a/bc', 'a/d', 'ab']) await store.put(key, bytes(key));
    await store.delete(['a/b']);
    expect(await store.read('a')).toBeUndefined();
    expect(await keysIn(store, '')).toEqual(['.hidden', 'a/b/c', 'a/bc', 'a/d', 'ab']);
    expect(await keysIn(store, 'a/')).toEqual(['a/b/c', 'a/bc', 'a/d']);
    expect(await keysIn(store, 'a/b')).toEqual(['a/b/c', 'a/bc']);
    expect(await keysIn(store, 'ab/')).toEqual([]);
  });
}
