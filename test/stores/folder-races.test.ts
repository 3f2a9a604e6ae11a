import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FolderCheckpoints } from '../../lib/stores/folder-checkpoints.ts';
import { tempFolder } from '../services/index.ts';

const RACER = fileURLToPath(new URL('racer.ts', import.meta.url));
const ROUNDS = 8;

test('processes that are stopped and killed at any instant block nobody and lose no write', async () => {
  const folder = tempFolder();
  const acknowledged = [];
  const started = [];
  let errors = '';
  const start = () => {
    const child = spawn(process.execPath, [RACER, folder]);
    createInterface(child.stdout).on('line', (line) => acknowledged.push(Number(line)));
    child.stderr.on('data', (text) => {
      errors += text;
    });
    started.push({ child, closed: once(child, 'close') });
    return child;
  };
  const killAll = async () => {
    for (const { child } of started) child.kill('SIGKILL');
    await Promise.all(started.map(({ closed }) => closed));
  };
  onTestFinished(killAll);
  const progress = async () => {
    const target = acknowledged.length + 10;
    await vi.waitUntil(() => errors !== '' || acknowledged.length >= target, { timeout: 50_000, interval: 5 });
    expect(errors).toBe('');
  };

  const racers = [start(), start(), start(), start()];
  await vi.waitUntil(() => existsSync(join(folder, 'out/whole.bin')), { timeout: 50_000 });
  for (let round = 0; round < ROUNDS; round++) {
    const sleepers = racers.slice(0, 2);
    for (const sleeper of sleepers) sleeper.kill('SIGSTOP');
    await progress();
    for (const sleeper of sleepers) sleeper.kill('SIGCONT');
    await progress();
    racers.shift().kill('SIGKILL');
    racers.push(start());
    const whole = readFileSync(join(folder, 'out/whole.bin'));
    expect(whole.equals(Buffer.alloc(65_536, whole[0]))).toBe(true);
  }
  await killAll();

  const store = new FolderCheckpoints(folder);
  const last = await store.get('q', 'counter');
  expect(errors).toBe('');
  expect(new Set(acknowledged).size).toBe(acknowledged.length);
  expect(Number(last.value)).toBeGreaterThanOrEqual(Math.max(...acknowledged));
  // Each process may have died between a write and its report of it.
  expect(Number(last.value)).toBeLessThanOrEqual(acknowledged.length + started.length);

  await store.putIf('q', { ...last, version: 'tidy' }, last.version);
  const cell = readdirSync(join(folder, 'checkpoints/q')).find((name) => name.startsWith('counter'));
  expect(readdirSync(join(folder, 'checkpoints/q', cell))).toHaveLength(3);
}, 180_000);
