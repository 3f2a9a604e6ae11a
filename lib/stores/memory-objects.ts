import type { ObjectBody, ObjectContent, ObjectInfo, ObjectStore } from '../contracts/object-store.ts';
import type { Clock } from '../core/clock.ts';
import { type ByteRange, bodyOf, bytesOf } from './bodies.ts';

/** Objects that last as long as this instance, for tests and simulations. */
export class MemoryObjects implements ObjectStore {
  readonly location: string;
  private readonly clock: Clock;
  private readonly objects = new Map<string, { readonly info: ObjectInfo; readonly bytes: Uint8Array }>();
  private writes = 0;

  constructor(location: string, clock: Clock) {
    this.location = location;
    this.clock = clock;
  }

  async read(key: string, range?: ByteRange): Promise<ObjectContent | undefined> {
    const found = this.objects.get(key);
    return found && { version: found.info.version, body: bodyOf(found.bytes.slice(range?.start, range?.end)) };
  }

  async put(key: string, body: ObjectBody): Promise<void> {
    this.store(key, await bytesOf(body));
  }

  async putIf(key: string, body: Uint8Array, expected: string | undefined): Promise<string | undefined> {
    return this.objects.get(key)?.info.version === expected ? this.store(key, body) : undefined;
  }

  async copy(from: string, to: string): Promise<boolean> {
    const found = this.objects.get(from);
    if (found !== undefined) this.store(to, found.bytes);
    return found !== undefined;
  }

  async *list(prefix: string): AsyncGenerator<ObjectInfo> {
    yield* [...this.objects.values()].map(({ info }) => info).filter(({ key }) => key.startsWith(prefix));
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.objects.delete(key);
  }

  private store(key: string, bytes: Uint8Array): string {
    const version = String(++this.writes);
    const info = { key, sizeBytes: bytes.length, modifiedAtMs: this.clock.nowMs(), version };
    this.objects.set(key, { info, bytes: new Uint8Array(bytes) });
    return version;
  }
}
