import { isUtf8 } from 'node:buffer';
import { buffer } from 'node:stream/consumers';
import { Deadline } from '../../lib/core/deadline.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { MemoryCheckpoints } from '../../lib/stores/memory-checkpoints.ts';
import { MemoryObjects } from '../../lib/stores/memory-objects.ts';

const WRITTEN_AT_MS = Date.UTC(2026, 0, 1);
const HOUR_MS = 3_600_000;

export const QUERY_NAME = 'q';

/** Bytes as a fixture holds them. JSON is kept readable, but only where that gives the very same bytes back. */
export function toContent(bytes: Buffer) {
  if (!isUtf8(bytes)) return { base64: bytes.toString('base64') };
  const text = bytes.toString();
  try {
    return JSON.stringify(JSON.parse(text)) === text ? { json: JSON.parse(text) } : { text };
  } catch {
    return { text };
  }
}

export function toBytes({ json, text, base64 }): Buffer {
  return base64 === undefined ? Buffer.from(text ?? JSON.stringify(json)) : Buffer.from(base64, 'base64');
}

/** A pipeline's checkpoint table and buckets, in memory, which can be saved as a fixture and restored from one. */
export class Site {
  readonly runtime;
  /** Sees each call to a store, as `LOCATION METHOD KEY`. Once it returns true, the process is as good as dead. */
  diesAt = (_call: string) => false;
  /** Whether invocations have no deadline. */
  isLocal = false;
  #isDead = false;
  #ids = 0;
  #era = 'old';
  #nowMs = WRITTEN_AT_MS;
  readonly #checkpoints = new MemoryCheckpoints();
  readonly #buckets = new Map<string, MemoryObjects>();

  constructor() {
    const real = defaultRuntime(() => undefined);
    const isInMemory = (location: string) => location === 'dynamodb://checkpoints' || location.startsWith('s3://');
    this.runtime = {
      ...real,
      clock: { ...real.clock, nowMs: () => this.#nowMs },
      uniqueId: () => `${this.#era}${++this.#ids}`,
      openCheckpoints: async (at) =>
        this.#mortal('checkpoints', isInMemory(at) ? this.#checkpoints : await real.openCheckpoints(at)),
      openObjects: async (at) => this.#mortal(at, isInMemory(at) ? this.bucket(at) : await real.openObjects(at)),
    };
  }

  bucket(location: string): MemoryObjects {
    // An input file's time is part of what the file source remembers, so it must not move with the clock.
    const clock = { ...this.runtime.clock, nowMs: () => WRITTEN_AT_MS };
    if (!this.#buckets.has(location)) this.#buckets.set(location, new MemoryObjects(location, clock));
    return this.#buckets.get(location);
  }

  /** One invocation of a cold process: a trigger's, with `records`, or else a schedule's. */
  async invoke(query, records?) {
    const { clock } = this.runtime;
    const engine = new Engine(query[PLAN], this.runtime);
    const deadline = new Deadline(clock, this.isLocal ? undefined : clock.nowMs() + HOUR_MS / 10);
    return (records ? engine.push(records, { deadline }) : engine.tick({ deadline })).finally(() => engine.close());
  }

  /** Runs an operator's command, which `plan` makes from a session and a context. */
  async operate(query, plan): Promise<void> {
    const engine = new Engine(query[PLAN], this.runtime);
    const deadline = new Deadline(this.runtime.clock);
    await engine
      .withContext(deadline, async (context) => (await plan(await engine.session(deadline), context)).apply())
      .finally(() => engine.close());
  }

  wait(durationMs: number): void {
    this.#nowMs += durationMs;
  }

  /** The JSON lines that a reader of the bucket sees. */
  async rowsIn(location: string) {
    const files = Object.entries(await this.#saveBucket(location)).filter(([key]) => !key.startsWith('_'));
    return files.flatMap(([key, content]) =>
      String(toBytes(content))
        .trim()
        .split('\n')
        .map((line) => ({ ...JSON.parse(line), key })),
    );
  }

  async save() {
    const items = await this.#checkpoints.list(QUERY_NAME);
    const buckets = [...this.#buckets.keys()]
      .sort()
      .map(async (location) => [location, await this.#saveBucket(location)]);
    return {
      items: Object.fromEntries(items.map(({ key, value }) => [key, JSON.parse(value)])),
      buckets: Object.fromEntries((await Promise.all(buckets)).filter(([, files]) => Object.keys(files).length > 0)),
    };
  }

  /** An hour after the fixture was written, when its lease has run out. */
  async restore({ items, buckets }): Promise<void> {
    this.#era = 'new';
    this.#nowMs += HOUR_MS;
    for (const [key, record] of Object.entries(items)) {
      await this.#checkpoints.putIf(QUERY_NAME, { key, version: 'restored', value: JSON.stringify(record) }, undefined);
    }
    for (const [location, files] of Object.entries(buckets)) {
      for (const [key, content] of Object.entries(files)) await this.bucket(location).put(key, toBytes(content));
    }
  }

  async #saveBucket(location: string) {
    const bucket = this.bucket(location);
    const files = {};
    for await (const { key } of bucket.list('')) files[key] = toContent(await buffer((await bucket.read(key)).body));
    return files;
  }

  #mortal(location: string, store) {
    const guarded =
      (method: string) =>
      (...args) => {
        this.#isDead ||= this.diesAt(`${location} ${method} ${args[0]}`);
        if (this.#isDead) throw new Error('The process died.');
        return store[method](...args);
      };
    return new Proxy(store, {
      get: (_, name) => (typeof store[name] === 'function' ? guarded(String(name)) : store[name]),
    });
  }
}
