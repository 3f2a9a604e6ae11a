import type { Workspace } from '../../contracts/workspace.ts';

/** The column that says which file a row goes to, as a whole number. */
export const FILE_COLUMN = '_mr_file';

export interface EncodedFile {
  /** The value of `FILE_COLUMN` in its rows. */
  readonly id: number;
  /** In the workspace, which removes it. */
  readonly path: string;
}

/** Writes rows of given columns to local files of one format. A relation may have further columns, which it ignores. */
export interface FileEncoder {
  /** Such as `.json.gz`. */
  readonly extension: string;
  /** SQL for why the format cannot hold a row unchanged, which is null for a row that it can. */
  readonly refusalSql?: string;
  /** How many files one call of `writeMany` may be given. */
  readonly filesAtOnce: number;
  /** Writes one file that keeps the rows' order, and returns its path. */
  writeOne(relation: string, workspace: Workspace): Promise<string>;
  /** Writes a file for each value of `FILE_COLUMN`. */
  writeMany(relation: string, workspace: Workspace): Promise<EncodedFile[]>;
}
