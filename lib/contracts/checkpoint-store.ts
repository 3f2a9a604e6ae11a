export interface CheckpointItem {
  readonly key: string;
  /** Drawn afresh by the writer for every write. */
  readonly version: string;
  readonly value: string;
}

/**
 * Small items, grouped by query name, with one atomic operation. Every read sees every finished write.
 * The engine reads a lane's item once a batch and writes it twice.
 */
export interface CheckpointStore {
  get(query: string, key: string): Promise<CheckpointItem | undefined>;

  /**
   * Writes `item` only if the stored one has the `expected` version, or is absent when that is undefined.
   * Finding `item.version` stored already also counts as success, so that repeating a write whose reply was lost is
   * safe. After a throw, the write may or may not have landed.
   */
  putIf(query: string, item: CheckpointItem, expected: string | undefined): Promise<boolean>;

  /** Every item of a query, in no set order. */
  list(query: string): Promise<CheckpointItem[]>;
}
