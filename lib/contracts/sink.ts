import type { Deadline } from '../core/deadline.ts';
import type { AnySchema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import type { Environment } from './environment.ts';
import type { StoredFrame, Workspace } from './workspace.ts';

export type OutputMode = 'append' | 'update' | 'complete';

/**
 * Where rows go. An exactly-once sink is idempotent on (queryId, lane, name, batchId) by itself: it stores the batchId
 * atomically with the rows, and does nothing when it finds that batchId or a later one. One instance serves all lanes
 * of a query, also at the same time.
 */
export interface Sink<Row = AnyRow> {
  /** A durable identity: under a new name, a sink does not know what it has written. */
  readonly name: string;
  readonly capabilities: SinkCapabilities;

  /**
   * Checks that the sink can take such rows, and prepares for them. Called before the first batch of a process, and
   * again if it threw or the rows' shape changed. For a sink that the plan declares, no data has been read yet.
   */
  open?(context: SinkContext): void | Promise<void>;

  /**
   * Writes a batch, all of it or none. Called for every batch, also an empty one: record that too, or a paused writer
   * with another result could add to it later. After a throw it is called again with the same batchId.
   * Returns the receipt that is stored with this batchId (see `WriteContext.seal`), or nothing if it keeps none.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: an async method with no return statement must fit.
  addBatch(batchId: number, batch: SinkBatch<Row>, context: WriteContext): Promise<WriteResult | void>;

  /** For a one-off write in the modes errorIfExists and ignore: whether the target is there already. Called before `open`. */
  exists?(context: SinkContext): Promise<boolean>;

  /** For `millrace validate`: checks connections and permissions as far as it can without changing anything. */
  check?(context: SinkContext): Promise<void>;

  /** Closes connections. The sink may be opened again afterwards. */
  close?(): void | Promise<void>;
}

export interface SinkCapabilities {
  readonly outputModes: readonly OutputMode[];
  /** Whether a batch can replace all that the sink holds, for complete mode and one-off overwrites. */
  readonly truncate: boolean;
  readonly guarantee: 'exactly-once' | 'at-least-once';
}

export interface SinkContext extends Environment {
  readonly queryName: string;
  readonly schema: AnySchema;
  readonly outputMode: OutputMode;
  /** Each batch replaces what the sink holds. Only set for a query with one lane, and a sink that can truncate. */
  readonly truncate: boolean;
  /** The columns that identify a row of an aggregation's output. Empty for an aggregate over the whole stream. */
  readonly keys: readonly string[] | undefined;
  /** Each row supersedes its group's last one: update mode after an aggregation. A later step may have lost the `keys`. */
  readonly updatesGroups: boolean;
  readonly deadline: Deadline;
}

export interface WriteContext extends SinkContext {
  /** Drawn when the checkpoint was created: 32 letters and digits at most. */
  readonly queryId: string;
  /** Up to 260 letters, digits, `_`, `.` and `-`. */
  readonly lane: string;
  /** When the batch was planned. The same in every attempt. */
  readonly batchTimeMs: number;
  /** When another writer may take the lane. A local run keeps moving it on. Hold no lock much longer than this. */
  leaseEndsAtMs(): number;

  /**
   * Call this just before committing, with the rows that the sink left out for their content (too long, a constraint
   * broken), never for an outage. It throws when the query has no dead letters. Otherwise it stores the bad records
   * behind this write, and returns a receipt of at most 500 ASCII characters, which is empty when there are none.
   * Commit the receipt with the rows, and return it from every `addBatch` for this batchId: the dead letters then
   * agree with the attempt that won.
   */
  seal(refused?: readonly RefusedRow[]): Promise<string>;

  /** Whether `seal` accepts refused rows. When not, a sink may stop at the first. */
  readonly keepsRefused: boolean;
}

export interface RefusedRow {
  /** The row's place in the batch, from 0. */
  readonly index: number;
  readonly reason: string;
}

export interface WriteResult {
  /** Empty when the sink is at a later batchId already. */
  readonly receipt: string;
}

/** The rows to write, in order. It can be read any number of times, until `addBatch` settles. */
export interface SinkBatch<Row = AnyRow> extends StoredFrame {
  readonly workspace: Workspace;
  /** The rows in chunks, so that memory stays flat. With `partition`, only those read from that source partition. */
  chunks(partition?: number): AsyncIterable<Row[]>;
  collect(): Promise<Row[]>;
  /** The source partitions that the rows came from, ascending. An aggregation's output is in partition 0. */
  partitions(): Promise<number[]>;
}
