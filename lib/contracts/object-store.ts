/** Bytes in memory, or the path of a local file that holds them. */
export type ObjectBody = Uint8Array | { readonly file: string };

export interface ObjectInfo {
  /** Relative to the store, with `/` between folders. */
  readonly key: string;
  readonly sizeBytes: number;
  readonly modifiedAtMs: number;
  /** Changes whenever the content does. */
  readonly version: string;
}

export interface ObjectContent {
  readonly version: string;
  /** Read it to its end or break out of the loop: either releases the connection. */
  readonly body: AsyncIterable<Uint8Array>;
}

/**
 * An S3 prefix or a folder. Reads and listings see every finished write, and never part of an object.
 * A write that throws may still have landed.
 */
export interface ObjectStore {
  /** `s3://bucket/prefix` or an absolute path, with no slash at the end. For messages. */
  readonly location: string;

  /** Undefined when there is no such object. `range` is in bytes, and `end` is exclusive. */
  read(key: string, range?: { readonly start: number; readonly end: number }): Promise<ObjectContent | undefined>;

  /** Creates or replaces an object. */
  put(key: string, body: ObjectBody): Promise<void>;

  /**
   * Writes only if the object has the `expected` version, or is absent when that is undefined. Returns the new version,
   * or undefined when the condition failed. A client's retry of a write that landed fails its own condition, so after
   * undefined, read the object to learn whose it is.
   */
  putIf(key: string, body: Uint8Array, expected: string | undefined): Promise<string | undefined>;

  /** Copies within the store, replacing the target. False when there is no object at `from`. */
  copy(from: string, to: string): Promise<boolean>;

  /** Every object whose key starts with `prefix`, in no set order. */
  list(prefix: string): AsyncIterable<ObjectInfo>;

  /** A key with no object is no error. */
  delete(keys: readonly string[]): Promise<void>;
}
