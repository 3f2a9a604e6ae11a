import type { CheckpointItem, CheckpointStore } from '../../contracts/checkpoint-store.ts';
import { laneFormat } from '../../engine/records.ts';
import type { CrashPoint } from './script.ts';

/** One process's life. Once it has ended, nothing that the process still tries reaches a checkpoint or a sink. */
export class Life {
  /** The points passed since `endAt`. */
  readonly passed = new Set<CrashPoint>();
  #fatalPoint: CrashPoint | undefined;
  #hasEnded = false;

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  endAt(point: CrashPoint): void {
    this.#fatalPoint = point;
    this.passed.clear();
  }

  pass(point?: CrashPoint): void {
    if (point !== undefined) {
      this.passed.add(point);
      this.#hasEnded ||= point === this.#fatalPoint;
    }
    if (this.#hasEnded) throw new Error(`The process crashed ${this.#fatalPoint}.`);
  }

  /** The store as this process sees it. */
  guard(store: CheckpointStore): CheckpointStore {
    return {
      get: (query, key) => store.get(query, key),
      list: (query) => store.list(query),
      putIf: async (query, item, expected) => {
        const kind = kindOfWrite(item, await store.get(query, item.key));
        this.pass(kind === 'commit' ? 'before commit' : undefined);
        const isWritten = await store.putIf(query, item, expected);
        this.pass(isWritten && kind ? `after ${kind}` : undefined);
        return isWritten;
      },
    };
  }
}

function kindOfWrite(item: CheckpointItem, stored: CheckpointItem | undefined): 'plan' | 'commit' | undefined {
  if (!item.key.startsWith('lane:')) return undefined;
  const next = laneFormat.decode(item.value, item.key);
  if (next.lease) return 'plan';
  return stored && next.batchId > laneFormat.decode(stored.value, stored.key).batchId ? 'commit' : undefined;
}
