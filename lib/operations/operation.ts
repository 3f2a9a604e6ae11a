/** A change that is worked out and not made yet. */
export interface Operation {
  /** What it will do, and what may be duplicated or lost. It can hold users' text. */
  readonly lines: readonly string[];
  /** Absent when there is nothing to do. It refuses a checkpoint that no longer is as shown, and says what it did. */
  readonly apply?: () => Promise<string>;
}
