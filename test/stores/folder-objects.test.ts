import * as fs from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeEach, expect, test, vi } from 'vitest';
import { FolderObjects } from '../../lib/stores/folder-objects.ts';
import { tempFolder } from '../services/index.ts';
import { bytes, failure, keysIn, textAt } from './helpers.ts';

vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  return { ...real, rename: vi.fn(real.rename) };
});

let root: string;
let store: FolderObjects;
beforeEach(() => {
  root = tempFolder();
  store = new FolderObjects(root);
});

const onDisk = () => fs.readdirSync(root, { recursive: true }).sort();

test('writes plain files with the usual mode, and tidies folders that a delete empties', async () => {
  const file = join(tempFolder(), 'private');
  fs.writeFileSync(file, 'text', { mode: 0o400 });
  await store.put('a/b/c.json', { file });
  await store.put('a/d.json', bytes(''));
  expect(fs.readFileSync(join(root, 'a/b/c.json'), 'utf8')).toBe('text');
  expect(fs.statSync(join(root, 'a/b/c.json')).mode).toBe(fs.statSync(join(root, 'a/d.json')).mode);
  await store.delete(['a/b/c.json']);
  expect(onDisk()).toEqual(['a', 'a/d.json']);
  await store.delete(['a/d.json']);
  expect(onDisk()).toEqual([]);
});

test.each([
  ['other writes', (version) => store.putIf('_head', bytes('newer'), version)],
  ['a delete and a new start', () => store.delete(['_head']).then(() => store.putIf('_head', bytes('newer')))],
])('a writer paused just before its swap changes nothing after %s', async (_, meanwhile) => {
  const version = await store.putIf('_head', bytes('first'), undefined);
  rename.mockImplementationOnce(async (from, to) => {
    await meanwhile(version);
    fs.renameSync(from, to);
  });
  expect(await store.putIf('_head', bytes('stale'), version)).toBeUndefined();
  expect(await textAt(store, '_head')).toBe('newer');
  expect(onDisk()).toHaveLength(4);
});

test('shows nothing of a write until it is whole, and leaves nothing of one that fails', async () => {
  rename.mockImplementationOnce(async () => {
    expect(onDisk()).toEqual([expect.stringMatching(/^\.[^.]+$/)]);
    expect(await keysIn(store)).toEqual([]);
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
  });
  await expect(store.put('a.json', bytes('{}'))).rejects.toMatchObject(
    failure('STORE_FAILED', false, /a\.json: no space.*Free some space/),
  );
  expect(onDisk()).toEqual([]);
});

test('a copy of the folder holds the same objects', async () => {
  const version = await store.putIf('_head', bytes('2'), await store.putIf('_head', bytes('1'), undefined));
  const backup = new FolderObjects(tempFolder());
  fs.cpSync(root, backup.location, { recursive: true });
  expect(await textAt(backup, '_head')).toBe('2');
  expect(await backup.putIf('_head', bytes('3'), version)).toBeDefined();
});

test("follows a user's links, past loops and dead ends, and deletes only the link", async () => {
  const outside = tempFolder();
  fs.writeFileSync(join(outside, 'file'), 'linked');
  const links = { file: join(outside, 'file'), folder: outside, loop: root, dead: join(outside, 'none'), self: 'self' };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, join(root, name));
  expect(await keysIn(store)).toEqual(['file', 'folder/file']);
  await store.delete(['file']);
  expect(await textAt(store, 'folder/file')).toBe('linked');
});

test('removes temporary files that were abandoned, and no others', async () => {
  const names = ['.millrace-tmp-new', '.millrace-tmp-old', '.users-own'];
  for (const name of names) fs.writeFileSync(join(root, name), '');
  for (const name of names.slice(1)) fs.utimesSync(join(root, name), 1, 1);
  expect(await keysIn(store)).toEqual(['.users-own']);
  expect(onDisk()).toEqual(['.millrace-tmp-new', '.users-own']);
});

test.each(['../out', 'a/../../out', '/absolute', 'a//b', '', '.', 'a\0'])('refuses the key %j', async (key) => {
  const inner = new FolderObjects(join(root, 'inner'));
  const calls = [inner.put(key, bytes('')), inner.read(key), inner.delete([key]), inner.copy(key, 'a')];
  for (const result of await Promise.allSettled(calls)) expect(result.reason?.code).toBe('INVALID_OPTION');
  expect(onDisk()).toEqual([]);
});

test('says so when asked to swap a plain file, and leaves it alone', async () => {
  await store.put('a', bytes('plain'));
  const { version } = await store.read('a');
  await expect(store.putIf('a', bytes('x'), version)).rejects.toThrow('Create it with putIf');
  expect(await textAt(store, 'a')).toBe('plain');
});

test.each([
  ['a newer format', 'NEWER_FORMAT', () => fs.renameSync(`${root}/h/.millrace-cell-1`, `${root}/h/.millrace-cell-2`)],
  ['no head', 'DAMAGED_CHECKPOINT', (version) => fs.rmSync(`${root}/h/.head-${version}`)],
  ['two heads', 'DAMAGED_CHECKPOINT', () => fs.writeFileSync(`${root}/h/.head-restored`, '')],
  ['no data', 'DAMAGED_CHECKPOINT', (version) => fs.rmSync(`${root}/h/.data-${version}`)],
])('does not take a conditional object with %s for an absent one', async (_, code, damage) => {
  damage(await store.putIf('h', bytes('1'), undefined));
  const before = onDisk();
  await expect(store.read('h')).rejects.toMatchObject({ code });
  expect(await store.putIf('h', bytes('x'), undefined)).toBeUndefined();
  expect(onDisk()).toEqual(before);
});
