import { ORIGIN_FIELDS } from '../../batch/origin.ts';
import type { BatchBuilder } from '../../contracts/source.ts';
import type { Cell } from '../../core/cells.ts';

export async function addCells(into: BatchBuilder, rows: Iterable<readonly Cell[]>): Promise<void> {
  const writer = await into.workspace.createWriter([...into.schema.fields, ...ORIGIN_FIELDS]);
  for (const row of rows) writer.append(row);
  await into.addSql(`FROM ${writer.finish().name}`);
}
