import * as z from 'zod';
import type { SeekTarget } from '../../../contracts/source.ts';
import type { Session } from '../client/session.ts';
import type { RowCollector } from './row-collector.ts';

export const positionShape = z.object({
  /** The last id read. With `time`, it is null when no row of that time has been passed. */
  id: z.string().nullable(),
  /** A value of the timestamp column, before which nothing more is read. */
  time: z.string().optional(),
});

export type Position = z.output<typeof positionShape>;

/** What a cursor must remember to deliver a late commit, and only once. */
export const watchListShape = z.array(z.array(z.string()));

export type WatchList = readonly (readonly string[])[];

export interface Progress {
  readonly position: Position;
  readonly watched: WatchList;
}

export interface Poll {
  readonly session: Session;
  readonly into: RowCollector;
  readonly nowMs: number;
  /** What `reach` gave at the start of an available-now run. */
  readonly until: string | undefined;
}

/** One way to tell a table's new rows from those read before. */
export interface Cursor {
  /** Expressions that `poll` needs at the end of each row. Every row starts with its id. */
  readonly extraSql: readonly string[];
  /** Collects new rows. The progress is undefined when there are none. */
  poll(from: Progress, poll: Poll): Promise<(Progress & { readonly lag?: number }) | undefined>;
  /** The greatest value of the column that orders the rows. Null for an empty table. */
  reach(session: Session): Promise<string | null>;
  /** For any target but the earliest. */
  positionAt(target: SeekTarget, session: Session, nowMs: number): Promise<Position>;
}

export const EARLIEST: Position = { id: null };
