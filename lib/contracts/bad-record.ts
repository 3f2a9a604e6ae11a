/** Where a record came from. */
export interface Origin {
  /** The source's partition, for sinks that work by partition. Default: 0. */
  readonly partition?: number;
  /** Reads well with the position after it: `topic orders, partition 3, offset` or `s3://in/a.csv, line`. */
  readonly place?: string;
  readonly position?: number | bigint;
}

export interface BadRecord {
  /** `decode`, a step such as `map`, or `sink NAME`. */
  readonly stage: string;
  /** Names the column and the value, where there is one. */
  readonly reason: string;
  readonly origin: Origin;
  /** The record as it was read. */
  readonly raw?: Uint8Array;
}

export interface Rejects {
  /** Whether bad records are kept as dead letters. Only then does a row need to carry its raw bytes. */
  readonly keepsRaw: boolean;
  /** Sets a record aside. Throws when the query has no dead letters, or there are too many: let that error pass. */
  reject(record: BadRecord): void;
}
