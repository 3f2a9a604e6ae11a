import type { Cursor, Cut } from '../reader.ts';

/** A Parquet row group or an ORC stripe. */
export interface RowGroup {
  readonly firstRow: number;
  readonly rowCount: number;
  /** The size of its data before compression, as far as that is known. */
  readonly sizeBytes: number;
}

/** Dictionaries and runs make a stored size say little, so each row also costs what a table takes for it. */
const CELL_COST_BYTES = 16;
const ROW_COST_BYTES = 32;

export function withFirstRows<T extends { readonly rowCount: number }>(
  groups: readonly T[],
): (T & { firstRow: number })[] {
  let rowsSoFar = 0;
  return groups.map((group) => {
    rowsSoFar += group.rowCount;
    return { ...group, firstRow: rowsSoFar - group.rowCount };
  });
}

/** Takes whole groups while they fit, and at least one. With `splitsGroups`, only as much of that one as fits. */
export function cutGroups(
  groups: readonly RowGroup[],
  from: Cursor | undefined,
  { budgetBytes, columnCount, splitsGroups }: { budgetBytes: number; columnCount: number; splitsGroups: boolean },
): Cut {
  const atRow = (at: number): Cursor => ({ at, position: at + 1 });
  let costBytes = 0;
  for (const { firstRow, rowCount, sizeBytes } of groups) {
    const start = Math.max(firstRow, from?.at ?? 0);
    const rowsLeft = firstRow + rowCount - start;
    if (rowsLeft <= 0) continue;
    const rowBytes = Math.max(sizeBytes / rowCount, columnCount * CELL_COST_BYTES + ROW_COST_BYTES);
    const rowsThatFit = Math.max(1, Math.floor((budgetBytes - costBytes) / rowBytes));
    if (costBytes > 0 && costBytes + rowsLeft * rowBytes > budgetBytes) return { to: atRow(start), costBytes };
    if (splitsGroups && rowsThatFit < rowsLeft) return { to: atRow(start + rowsThatFit), costBytes: budgetBytes };
    costBytes += rowsLeft * rowBytes;
  }
  return { costBytes };
}
