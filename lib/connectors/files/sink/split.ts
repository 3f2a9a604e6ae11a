import { identifier } from '../../../batch/sql.ts';
import type { WriteContext } from '../../../contracts/sink.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Field } from '../../../core/types.ts';
import { FILE_COLUMN, type FileEncoder } from '../../../formats/write/encoder.ts';
import { type Partition, placeSql } from './partitions.ts';

const MAX_FILES_PER_BATCH = 100_000;
/** Up to this many passes, working out each row's file again is cheaper than a copy of the batch that records it. */
const MAX_UNSTORED_PASSES = 3;

/** How a schema's rows become files. */
export interface Layout {
  readonly keys: readonly Field[];
  readonly data: readonly Field[];
  readonly encoder: FileEncoder;
  readonly maxRecordsPerFile: number;
}

export interface LocalFile {
  readonly path: string;
  /** Relative to the sink's path, and empty or ending in `/`. */
  readonly folder: string;
}

/** Writes local files for `partitions`, which must hold all of the relation's rows. */
export async function writeFiles(
  relation: string,
  partitions: readonly Partition[],
  layout: Layout,
  workspace: Workspace,
  { deadline }: Pick<WriteContext, 'deadline'>,
): Promise<LocalFile[]> {
  const { encoder } = layout;
  const { folders, firstIds } = numberFiles(partitions, layout.maxRecordsPerFile);
  const [onlyFolder] = folders;
  if (onlyFolder === undefined) return [];
  if (folders.length === 1) return [{ folder: onlyFolder, path: await encoder.writeOne(relation, workspace) }];

  const isSplit = folders.length > partitions.length;
  const select = isSplit
    ? splitSelect(relation, partitions, firstIds, layout)
    : `SELECT ${dataColumns(layout)}, ${placeSql(layout.keys, partitions)} AS ${FILE_COLUMN} FROM ${relation}`;
  const passes = Math.ceil(folders.length / encoder.filesAtOnce);
  const isStored = passes > (isSplit ? 1 : MAX_UNSTORED_PASSES);
  const assigned = isStored ? (await workspace.createTable(select)).name : `(${select})`;
  const files: LocalFile[] = [];
  for (let pass = 0; pass < passes; pass++) {
    deadline.throwIfPassed();
    const [first, last] = [pass * encoder.filesAtOnce, (pass + 1) * encoder.filesAtOnce - 1];
    const rows = passes === 1 ? assigned : `(FROM ${assigned} WHERE ${FILE_COLUMN} BETWEEN ${first} AND ${last})`;
    for (const { id, path } of (await encoder.writeMany(rows, workspace)).sort((a, b) => a.id - b.id)) {
      const folder = folders[id];
      if (folder === undefined) throw new MillraceError('INTERNAL', 'A row belongs to no partition of its batch.');
      files.push({ folder, path });
    }
  }
  return files;
}

/** Gives each file's folder, by the file's id, and each partition's first id. */
function numberFiles(partitions: readonly Partition[], maxRecords: number): { folders: string[]; firstIds: number[] } {
  const folders: string[] = [];
  const firstIds = partitions.map(({ folder, rowCount }) => {
    const first = folders.length;
    const end = first + (maxRecords === 0 ? 1 : Math.ceil(rowCount / maxRecords));
    if (end > MAX_FILES_PER_BATCH) {
      throw new MillraceError(
        'LIMIT_EXCEEDED',
        `This batch would make more than ${MAX_FILES_PER_BATCH} files, and none of it was written. ` +
          'Raise maxRecordsPerFile, or partition by something coarser.',
      );
    }
    while (folders.length < end) folders.push(folder);
    return first;
  });
  return { folders, firstIds };
}

/** Deals each partition's rows to its files in the batch's order. */
function splitSelect(relation: string, partitions: readonly Partition[], firstIds: number[], layout: Layout): string {
  const [columns, size] = [dataColumns(layout), layout.maxRecordsPerFile];
  if (partitions.length === 1) {
    return `SELECT ${columns}, (row_number() OVER () - 1) // ${size} AS ${FILE_COLUMN} FROM ${relation}`;
  }
  const placed = `SELECT ${columns}, ${placeSql(layout.keys, partitions)} AS _mr_part, row_number() OVER () AS _mr_row`;
  const rank = 'row_number() OVER (PARTITION BY _mr_part ORDER BY _mr_row) - 1';
  const id = `('[${firstIds.join(',')}]'::INTEGER[])[_mr_part + 1] + (${rank}) // ${size}`;
  return `SELECT ${columns}, ${id} AS ${FILE_COLUMN} FROM (${placed} FROM ${relation})`;
}

function dataColumns({ data }: Layout): string {
  return data.map(({ name }) => identifier(name)).join(', ');
}
