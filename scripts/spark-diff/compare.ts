import type { Json } from '../../lib/core/json.ts';
import type { Case } from './cases.ts';

/** What an engine made of a case. BIGINT and DECIMAL are text, and so are timestamps, in microseconds. */
export interface Result {
  readonly columns: readonly string[];
  readonly batches: readonly ResultBatch[];
}

export interface ResultBatch {
  readonly hasInput: boolean;
  readonly stateRows: number;
  readonly rows: readonly (readonly Json[])[];
}

/** Doubles are added in another order, which changes their last digits. All other values must be identical. */
const DOUBLE_TOLERANCE = 1e-9;

/** How Millrace's result differs from Spark's, or undefined. Spark gives a batch's rows in no set order. */
export function difference(testCase: Case, spark: Result, millrace: Result): string | undefined {
  const versus = (what: string, theirs: unknown, ours: unknown): string =>
    `${what}\n  Spark:    ${JSON.stringify(theirs)}\n  Millrace: ${JSON.stringify(ours)}`;
  if (String(spark.columns) !== String(millrace.columns)) return versus('columns', spark.columns, millrace.columns);
  // Spark stores for good the groups with a null time, which it never gives out. Millrace sets their rows aside.
  const comparesState = !(testCase.shape === 'keyed by time' && testCase.mode === 'append');
  const [theirs, ours] = [withEffect(spark), withEffect(millrace)];
  for (let at = 0; at < Math.max(theirs.length, ours.length); at++) {
    const [their, our] = [theirs[at], ours[at]];
    if (!their || !our || their.hasInput !== our.hasInput) return versus(`batch ${at}`, their, our);
    const extra = [...our.rows];
    const missing = their.rows.filter((row) => {
      const match = extra.findIndex((other) => isSame(row, other));
      return match < 0 || extra.splice(match, 1).length === 0;
    });
    if (missing.length + extra.length > 0) return versus(`batch ${at}, rows on one side only`, missing, extra);
    if (comparesState && their.stateRows !== our.stateRows)
      return versus(`batch ${at}, rows in state`, their.stateRows, our.stateRows);
  }
  return undefined;
}

/** Spark also runs a batch with no data for a watermark that no step uses. It does nothing, and Millrace skips it. */
function withEffect({ batches }: Result): ResultBatch[] {
  return batches.filter(
    (batch, at) => batch.hasInput || batch.rows.length > 0 || batch.stateRows !== batches[at - 1]?.stateRows,
  );
}

function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((item, at) => isSame(item, b[at]));
  if (typeof a !== 'number' || typeof b !== 'number') return a === b;
  return Math.abs(a - b) <= DOUBLE_TOLERANCE * Math.max(1, Math.abs(a));
}
