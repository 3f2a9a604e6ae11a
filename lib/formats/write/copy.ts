import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { literal } from '../../batch/sql.ts';
import type { Workspace } from '../../contracts/workspace.ts';
import { settleAll } from '../../core/settle.ts';
import { type EncodedFile, FILE_COLUMN, type FileEncoder } from './encoder.ts';

/** Past this many open files, DuckDB closes some and starts them again, which multiplies small files. */
const MAX_OPEN_FILES = 100;
/** It also holds buffers that cannot spill for each column of each open file, in each thread. */
const MAX_OPEN_COLUMNS = 1600;

export interface CopyFormat {
  /** The options of DuckDB's COPY. */
  readonly options: string;
  /** How many leaf columns a file has. */
  readonly width: number;
  selectList(workspace: Workspace): string | Promise<string>;
}

/** The part of an encoder that DuckDB's COPY does. */
export function copyWriter(format: CopyFormat): Pick<FileEncoder, 'filesAtOnce' | 'writeOne' | 'writeMany'> {
  return {
    filesAtOnce: Math.min(MAX_OPEN_FILES, Math.ceil(MAX_OPEN_COLUMNS / format.width)),
    async writeOne(relation, workspace) {
      const path = workspace.tempPath();
      const select = `SELECT ${await format.selectList(workspace)} FROM ${relation}`;
      await workspace.run(`COPY (${select}) TO ${literal(path)} (${format.options})`);
      return path;
    },
    async writeMany(relation, workspace) {
      const root = workspace.tempPath();
      const select = `SELECT ${await format.selectList(workspace)}, ${FILE_COLUMN} FROM ${relation}`;
      await workspace.run(`COPY (${select}) TO ${literal(root)} (${format.options}, PARTITION_BY (${FILE_COLUMN}))`);
      return (await settleAll((await readdir(root)).map((folder) => filesIn(root, folder)))).flat();
    },
  };
}

async function filesIn(root: string, folder: string): Promise<EncodedFile[]> {
  const id = Number(folder.slice(`${FILE_COLUMN}=`.length));
  return (await readdir(join(root, folder))).map((name) => ({ id, path: join(root, folder, name) }));
}
