import type { Cell } from '../core/cells.ts';
import type { Deadline } from '../core/deadline.ts';
import type { Json } from '../core/json.ts';
import type { AnySchema, Schema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import type { Origin, Rejects } from './bad-record.ts';
import type { Environment } from './environment.ts';
import type { ObjectBody } from './object-store.ts';
import type { RowWriter, Workspace } from './workspace.ts';

/**
 * Where rows come from. One instance serves all lanes of a query, also at the same time, and may be frozen or replaced
 * between any two calls, so all that it must remember goes in its offsets. A throw fails the attempt and loses nothing.
 */
export interface Source<Row = AnyRow> {
  /** The kind of source, such as `kafka`. A checkpoint is refused by a source of another kind. */
  readonly format: string;
  /** `push`: a trigger delivers the records, which `latestOffset` finds in its context. Default: `pull`. */
  readonly delivery?: 'pull' | 'push';
  /** How many lanes share a pulled source. Default: 1. */
  readonly shards?: number;

  /** Called once in a process, before all else. */
  schema(context: SourceContext): Schema<Row> | Promise<Schema<Row>>;

  /** Called when the checkpoint is created. Every lane starts from the result. Default: null. */
  initialOffset?(context: SourceContext): Json | Promise<Json>;

  /**
   * Chooses the next batch after `start`, or undefined when there is nothing new. Keep the batch bounded.
   * The choice may be thrown away, if another invocation takes the lane first.
   */
  latestOffset(start: Json, context: PlanContext): NextBatch | undefined | Promise<NextBatch | undefined>;

  /** Adds the range's rows. Called again after a failure, perhaps in another process, and must add the same rows. */
  read(range: OffsetRange, into: BatchBuilder, context: LaneContext): Promise<void>;

  /** Told, at best effort, that a range is committed and will not be read again. A throw is only a warning. */
  commit?(range: OffsetRange, context: LaneContext): void | Promise<void>;

  /** Marks how far the source reaches now. An available-now run hands the result to `latestOffset` as `until`. */
  availableNow?(context: SourceContext): Promise<Json>;

  /** For `millrace reset`: the offset to go on from. Throw, saying what to do instead, where that cannot be done. */
  seek?(target: SeekTarget, current: Json, context: LaneContext): Promise<Json>;

  /**
   * For `millrace migrate`: one offset that every lane of a new layout can start from, given the checkpoint's initial
   * offset and the committed offset of each old lane. A migration finishes a pending batch with the new options, so
   * `read` must go by its range alone, not by `shards` or `delivery`.
   */
  mergeOffsets?(initial: Json, lanes: readonly Json[]): Json;

  /** Closes connections. The source may be used again afterwards. */
  stop?(): void | Promise<void>;
}

export interface NextBatch {
  /** Where the batch after this one starts. Keep it small: it is part of the checkpoint item. */
  readonly end: Json;
  /** What else `read` needs, such as the name of staged input. Small too. */
  readonly detail?: Json;
  /** True when a limit cut the batch short. */
  readonly more?: boolean;
  /** How much is still unread after `end`: records, or files. */
  readonly lag?: number;
  /** The lane files that `end` refers to. All others are removed once the batch is committed. */
  readonly keep?: readonly string[];
}

export interface OffsetRange {
  readonly start: Json;
  readonly end: Json;
  readonly detail?: Json;
}

export type SeekTarget =
  | { readonly to: 'earliest' | 'latest' }
  | { readonly to: 'time'; readonly atMs: number }
  | { readonly to: 'offsets'; readonly offsets: Json };

export interface SourceContext extends Environment {
  readonly queryName: string;
  readonly deadline: Deadline;
  readonly workspace: Workspace;
}

export interface LaneContext extends SourceContext {
  readonly lane: string;
  /** Which of the source's `shards` this lane reads, from 0. */
  readonly shard: number;
  readonly files: LaneFiles;
}

export interface PlanContext extends LaneContext {
  /** For a pushed source: this lane's share of the event, in the order received. Some may be committed already. */
  readonly pushed: readonly PushedRecord[];
  /** What `availableNow` returned, during such a run. */
  readonly until?: Json;
}

/** Room in the state location for what outgrows the checkpoint item. Files never change once written. */
export interface LaneFiles {
  /** Stores a file under a fresh name, which it returns. `label` ends that name. */
  put(label: string, body: ObjectBody): Promise<string>;
  get(name: string): Promise<Buffer>;
  /** Copies a file to a local path. */
  download(name: string, path: string): Promise<void>;
}

/** Collects a batch's rows, in the order added. Await each call before the next. */
export interface BatchBuilder extends Rejects {
  readonly schema: AnySchema;
  readonly workspace: Workspace;
  /** Adds rows as a callback would return them. One that does not fit is rejected. Positions count up from `first`'s. */
  addRows(rows: Iterable<unknown>, first?: Origin): Promise<void>;
  /** The same, for rows that each have their own origin. */
  addRecords(records: Iterable<SourceRecord>): Promise<void>;
  /** For decoders: adds rows that are checked already, as cells of the schema's columns and then of the origin's. */
  addCells(rows: Iterable<readonly Cell[]>): Promise<void>;
  /** @internal The same, a value at a time. It serves until the next `addSql`. */
  openWriter(): Promise<RowWriter>;
  /**
   * Adds the result of a query, matching columns by name, and returns how many rows that was. They must have the schema's
   * types already. The origin's columns (see `Frame`) are optional. If the query fails, nothing is added.
   */
  addSql(select: string): Promise<number>;
}

export interface SourceRecord {
  readonly row: unknown;
  readonly origin: Origin;
  readonly raw?: Uint8Array;
}

/** One record of a Kafka trigger's event. */
export interface PushedRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestampMs: number;
  /** Spark's numbers: -1 none, 0 create time, 1 log append time. */
  readonly timestampType: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly { readonly key: string; readonly value: Buffer | null }[];
  /** Set when Lambda's own schema registry support has handled the key or the value. */
  readonly keySchema?: PushedSchema;
  readonly valueSchema?: PushedSchema;
}

export interface PushedSchema {
  readonly dataFormat: string;
  readonly schemaId: string;
}
