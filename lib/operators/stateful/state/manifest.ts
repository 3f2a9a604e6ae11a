import * as z from 'zod';
import { storedFormat } from '../../../core/stored.ts';
import { progressShape } from '../watermark.ts';

const segmentShape = z.object({
  /** A lane file: Parquet with the layout's columns, `_mr_due`, and `_mr_gone` for a row that was removed. */
  file: z.string(),
  rows: z.int(),
  sizeBytes: z.int(),
  /** The earliest due time in the file that no batch has dealt with. */
  nextDueMs: z.number().optional(),
});

const tableShape = z.object({
  /** Live rows. */
  rows: z.int(),
  /** The snapshot, then its deltas from old to new. The newest version of a row counts. */
  segments: z.array(segmentShape),
});

const manifestShape = z.object({
  /** The latest batch time so far. */
  nowMs: z.number(),
  eventTime: progressShape,
  /** One for each stateful step, in order. */
  tables: z.array(tableShape),
});

export type Segment = z.output<typeof segmentShape>;
export type TableManifest = z.output<typeof tableShape>;
/** A lane's state, as its checkpoint item holds it. */
export type Manifest = z.output<typeof manifestShape>;

/** It covers the columns of the files too. */
export const STATE_VERSION = 1;

export const manifestFormat = storedFormat('state', STATE_VERSION, manifestShape);

export const EMPTY_TABLE: TableManifest = { rows: 0, segments: [] };

export function isSegmentDue({ nextDueMs }: Segment, dueMs: number | undefined): boolean {
  return nextDueMs !== undefined && dueMs !== undefined && nextDueMs <= dueMs;
}
