/** A segment is rewritten once those after it hold this many times its rows, so a row is rewritten log(n) times. */
const MERGE_RATIO = 4;
/** Bounds the downloads of a cold start, and the names in the checkpoint item. */
export const MAX_SEGMENTS = 16;
/** All is rewritten once the files hold this many rows for each live one. */
const MAX_STORED_PER_LIVE_ROW = 2;

/**
 * The first of the segments that a new delta is to be merged with, given their row counts from old to new.
 * 0 makes a new snapshot, and `segmentRows.length` writes the delta alone.
 */
export function firstToMerge(segmentRows: readonly number[], deltaRows: number, liveRows: number): number {
  let newerRows = segmentRows.reduce((sum, rows) => sum + rows, deltaRows);
  if (newerRows >= liveRows * MAX_STORED_PER_LIVE_ROW) return 0;
  for (const [at, rows] of segmentRows.entries()) {
    newerRows -= rows;
    if (newerRows >= rows * MERGE_RATIO || at === MAX_SEGMENTS - 1) return at;
  }
  return segmentRows.length;
}
