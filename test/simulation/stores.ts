import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { CheckpointStore } from '../../lib/contracts/checkpoint-store.ts';
import type { ObjectStore } from '../../lib/contracts/object-store.ts';
import { MillraceError } from '../../lib/core/errors.ts';
import type { Host } from './host.ts';
import type { World } from './world.ts';

function caller(host: Host, service: string) {
  const failure = (reason: string) => new MillraceError('STORE_FAILED', `${service}: ${reason}`, { retryable: true });
  return {
    read: (name, effect) => host.call({ service, name, failure }, effect),
    write: (name, effect) => host.call({ service, name, failure, isWrite: true, isRepeatable: true }, effect),
  };
}

/** DynamoDB, as one process reaches it. */
export function checkpointClient(host: Host, { items }: World): CheckpointStore {
  const { read, write } = caller(host, 'checkpoints');
  return {
    get: (_, key) => read(`get ${key}`, () => items.get(key)),
    list: () => read('list', () => [...items.values()]),
    putIf: (_, item, expected) =>
      write(`putIf ${item.key} ${summary(item.value)}`, () => {
        const stored = items.get(item.key)?.version;
        if (stored === expected) items.set(item.key, item);
        return stored === expected || stored === item.version;
      }),
  };
}

function summary(value: string): string {
  const { batchId, pending, lease } = JSON.parse(value);
  const text = `batch ${batchId}${pending ? ' pending' : ''}${lease ? ' leased' : ''}`;
  return batchId === undefined ? '' : `(${text})`;
}

/** An S3 prefix. As there, an object's version is a hash of its content. */
export class Bucket {
  readonly objects = new Map<string, { bytes: Buffer; version: string; modifiedAtMs: number }>();
  readonly removed = new Set<string>();
  /** Every content that a key has ever had, and the step from which a reader could see it. */
  readonly history: { key: string; bytes: Buffer; step: number }[] = [];
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  store(key: string, bytes: Buffer): string {
    const { nowMs, step } = this.#world.scheduler;
    const version = createHash('md5').update(bytes).digest('hex');
    if (this.objects.get(key)?.version !== version) this.history.push({ key, bytes, step });
    this.objects.set(key, { bytes, version, modifiedAtMs: nowMs });
    return version;
  }
}

export function objectClient(host: Host, world: World, location: string): ObjectStore {
  const service = location.replace('s3://', '');
  const bucket = world.bucket(service);
  const { objects, removed } = bucket;
  const { read, write } = caller(host, service);
  return {
    location,
    read: (key, range) =>
      read(`read ${key}`, () => {
        const found = objects.get(key);
        if (!found && removed.has(key) && service === 'state')
          world.faults.count('read of a file that clean-up removed');
        return found && { version: found.version, body: chunksOf(found.bytes.subarray(range?.start, range?.end)) };
      }),
    async put(key, body) {
      const bytes = body instanceof Uint8Array ? Buffer.from(body) : readFileSync(body.file);
      await write(`put ${key}`, () => bucket.store(key, bytes));
    },
    putIf: (key, body, expected) =>
      write(`putIf ${key}`, () => {
        if (objects.get(key)?.version !== expected) return undefined;
        if (removed.has(key)) world.faults.count('write to a batch that clean-up removed');
        return bucket.store(key, Buffer.from(body));
      }),
    copy: (from, to) =>
      write(`copy ${from} ${to}`, () => objects.has(from) && !!bucket.store(to, objects.get(from).bytes)),
    async *list(prefix) {
      yield* await read(`list ${prefix}`, () =>
        [...objects]
          .filter(([key]) => key.startsWith(prefix))
          .map(([key, { bytes, ...info }]) => ({ key, sizeBytes: bytes.length, ...info })),
      );
    },
    delete: (keys) =>
      write(`delete ${keys.join(' ')}`, () => {
        for (const key of keys) if (objects.delete(key)) removed.add(key);
      }),
  };
}

async function* chunksOf(bytes: Buffer): AsyncIterable<Uint8Array> {
  if (bytes.length > 0) yield Buffer.from(bytes);
}
