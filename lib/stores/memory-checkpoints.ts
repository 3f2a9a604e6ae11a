import type { CheckpointItem, CheckpointStore } from '../contracts/checkpoint-store.ts';

/** Checkpoints that last as long as this instance, for tests and simulations. */
export class MemoryCheckpoints implements CheckpointStore {
  private readonly queries = new Map<string, Map<string, CheckpointItem>>();

  async get(query: string, key: string): Promise<CheckpointItem | undefined> {
    return this.queries.get(query)?.get(key);
  }

  async putIf(query: string, item: CheckpointItem, expected: string | undefined): Promise<boolean> {
    const items = this.queries.get(query) ?? new Map<string, CheckpointItem>();
    const stored = items.get(item.key)?.version;
    if (stored !== expected) return stored === item.version;
    this.queries.set(query, items.set(item.key, { ...item }));
    return true;
  }

  async list(query: string): Promise<CheckpointItem[]> {
    return [...(this.queries.get(query)?.values() ?? [])];
  }
}
