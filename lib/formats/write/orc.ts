import { appendFile } from 'node:fs/promises';
import { identifier } from '../../batch/sql.ts';
import type { Workspace } from '../../contracts/workspace.ts';
import type { Field, Value } from '../../core/types.ts';
import type { OrcWriteOptions, OrcWriter } from '../orc/index.ts';
import { type EncodedFile, FILE_COLUMN, type FileEncoder } from './encoder.ts';

export function orcEncoder(fields: readonly Field[], options: OrcWriteOptions): FileEncoder {
  const columns = fields.map(({ name }) => identifier(name)).join(', ');

  async function create(path: string): Promise<OrcWriter> {
    const { OrcWriter } = await import('../orc/index.ts');
    return new OrcWriter(fields, options, (bytes) => appendFile(path, bytes));
  }

  async function writeOne(relation: string, workspace: Workspace): Promise<string> {
    const path = workspace.tempPath();
    const writer = await create(path);
    for await (const chunk of workspace.scan(`SELECT ${columns} FROM ${relation}`)) await writer.addColumns(chunk);
    await writer.finish();
    return path;
  }

  /** The rows come sorted by file, so that only one stripe is in memory at a time. */
  async function writeMany(relation: string, workspace: Workspace): Promise<EncodedFile[]> {
    const files: EncodedFile[] = [];
    let writer: OrcWriter | undefined;
    const sorted = `SELECT ${FILE_COLUMN}, ${columns} FROM ${numberedRows(relation)} ORDER BY ${FILE_COLUMN}, _mr_order`;
    for await (const [ids = [], ...chunk] of workspace.scan(sorted)) {
      for (const { id, start, end } of runsOf(ids)) {
        if (writer === undefined || id !== files.at(-1)?.id) {
          await writer?.finish();
          const path = workspace.tempPath();
          files.push({ id, path });
          writer = await create(path);
        }
        await writer.addColumns(chunk.map((values) => values.slice(start, end)));
      }
    }
    await writer?.finish();
    return files;
  }

  return { extension: '.orc', filesAtOnce: Number.MAX_SAFE_INTEGER, writeOne, writeMany };
}

function numberedRows(relation: string): string {
  return `(SELECT *, row_number() OVER () AS _mr_order FROM ${relation})`;
}

function* runsOf(ids: readonly Value[]): Iterable<{ id: number; start: number; end: number }> {
  for (let start = 0, end = 1; start < ids.length; end++) {
    if (ids[end] === ids[start]) continue;
    yield { id: Number(ids[start]), start, end };
    start = end;
  }
}
