import { numbered } from '../../../batch/frame.ts';
import type { ObjectStore } from '../../../contracts/object-store.ts';
import type { RefusedRow, SinkBatch, WriteContext } from '../../../contracts/sink.ts';
import { CaseGuard } from './case-guard.ts';
import { DEFAULT_PARTITION, lengthProblem } from './hive-path.ts';
import { findPartitions, keySql, type Partition, placeSql } from './partitions.ts';
import { type Layout, type LocalFile, writeFiles } from './split.ts';

export interface EncodedBatch {
  readonly files: readonly LocalFile[];
  readonly refused: readonly RefusedRow[];
}

/** Turns a sink's batches into local files, leaving out the rows that a file or a folder's name cannot hold. */
export class BatchEncoder {
  readonly #maxPartitions: number;
  readonly #caseGuard = new CaseGuard();
  readonly #warnedColumns = new Set<string>();

  constructor(maxPartitions: number) {
    this.#maxPartitions = maxPartitions;
  }

  async encode(batch: SinkBatch, layout: Layout, store: ObjectStore, context: WriteContext): Promise<EncodedBatch> {
    if (batch.rowCount === 0) return { files: [], refused: [] };
    const { workspace } = batch;
    const { keys, encoder } = layout;
    const fitsFormat = encoder.refusalSql === undefined ? 'true' : `${encoder.refusalSql} IS NULL`;
    const rowsWhere = (condition: string): string => `(FROM ${batch.relation} WHERE ${condition})`;
    if (keys.length === 0) {
      const refused = fitsFormat === 'true' ? [] : await refusedRows(batch, layout, fitsFormat, new Map());
      const rowCount = batch.rowCount - refused.length;
      const whole = rowCount === 0 ? [] : [{ key: '[]', values: [], folder: '', rowCount }];
      return { refused, files: await writeFiles(rowsWhere(fitsFormat), whole, layout, workspace, context) };
    }

    const found = await findPartitions(rowsWhere(fitsFormat), keys, this.#maxPartitions, workspace);
    const problems = await this.#folderProblems(found, layout, store, context);
    const partitions = found.filter(({ key }) => !problems.has(key));
    this.#warnOfEmptyValues(partitions, layout, context);
    const fits = problems.size === 0 ? fitsFormat : `${fitsFormat} AND ${placeSql(keys, partitions)} IS NOT NULL`;
    const fitCount = partitions.reduce((sum, { rowCount }) => sum + rowCount, 0);
    const refused = fitCount === batch.rowCount ? [] : await refusedRows(batch, layout, fits, problems);
    return { refused, files: await writeFiles(rowsWhere(fits), partitions, layout, workspace, context) };
  }

  /** Why a partition can have no folder, by its key. */
  async #folderProblems(
    partitions: readonly Partition[],
    { keys }: Layout,
    store: ObjectStore,
    context: WriteContext,
  ): Promise<Map<string, string>> {
    const folders = partitions.map(({ folder }) => folder);
    const hasText = keys.some(({ type }) => type.kind === 'string');
    const clashes = hasText ? await this.#caseGuard.clashes(folders, store, context) : undefined;
    const problems = new Map<string, string>();
    for (const { key, values, folder } of partitions) {
      const problem = lengthProblem(keys, values, store.location) ?? clashes?.get(folder);
      if (problem !== undefined) problems.set(key, problem);
    }
    return problems;
  }

  #warnOfEmptyValues(partitions: readonly Partition[], { keys }: Layout, context: WriteContext): void {
    for (const [at, { name }] of keys.entries()) {
      if (this.#warnedColumns.has(name) || !partitions.some(({ values }) => values[at] === '')) continue;
      this.#warnedColumns.add(name);
      context.warn(
        `Rows with an empty "${name}" go to the folder ${DEFAULT_PARTITION}, as in Hive, and read back as null. ` +
          'To tell them from nulls, replace the empty string in a step.',
      );
    }
  }
}

async function refusedRows(
  batch: SinkBatch,
  { keys, encoder }: Layout,
  fitsSql: string,
  folderProblems: ReadonlyMap<string, string>,
): Promise<RefusedRow[]> {
  const rows = await batch.workspace.query(
    `SELECT _mr_index, ${encoder.refusalSql ?? 'NULL::VARCHAR'} AS _mr_reason, ${keySql(keys)} AS _mr_key ` +
      `FROM ${numbered(batch)} WHERE NOT (${fitsSql})`,
  );
  return rows.map((row) => ({
    index: Number(row._mr_index),
    reason: String(row._mr_reason ?? folderProblems.get(String(row._mr_key))),
  }));
}
