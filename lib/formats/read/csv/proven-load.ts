import { isUtf8 } from 'node:buffer';
import { writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { literal } from '../../../batch/sql.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { Load } from '../in-turn.ts';
import type { RowLoader } from '../row-loader.ts';
import type { TextChunk } from '../text/text-file.ts';
import { MIN_PROVEN_BYTES } from './patterns.ts';

/** How DuckDB reads lines that were proven clean: one row a line. */
export interface ProvenScan {
  readonly columns: readonly string[];
  from(pathSql: string): string;
}

/** The `read_csv` settings that leave nothing to detection. */
export const NO_SNIFFING = 'header = false, auto_detect = false, hive_partitioning = false';

/** Makes a chunk's load, which leaves JavaScript out if `prove` finds that safe, and is otherwise `reference`. */
export function provenLoad(
  chunk: TextChunk,
  prove: (text: string) => ProvenScan | undefined,
  rows: RowLoader,
  reference: Load,
): Load {
  const { bytes, text } = chunk;
  const isFit = bytes.length >= MIN_PROVEN_BYTES && bytes.length <= LIMITS.recordBytes && isUtf8(bytes);
  const scan = isFit ? prove(text) : undefined;
  if (!scan) return reference;
  return async () => {
    if (!(await loadProven(chunk, scan, rows))) await reference();
  };
}

/** False when nothing was added. */
async function loadProven({ bytes, place, firstLine }: TextChunk, scan: ProvenScan, rows: RowLoader): Promise<boolean> {
  const origin = [
    `${literal(place)} AS _mr_place`,
    `${firstLine}::BIGINT + (row_number() OVER () - 1) AS _mr_position`,
  ];
  const columns = [...scan.columns, ...origin];
  const path = rows.into.workspace.tempPath();
  const from = scan.from(literal(path));
  // In one step, so that the statement starts before this thread turns to the next chunk.
  writeFileSync(path, bytes);
  try {
    if (!rows.into.keepsRaw) return await rows.tryQuery(columns, from);
    // No proof lets the character 1 through, so each line is one cell.
    const lines = `read_csv(${literal(path)}, columns = {_mr_line: 'VARCHAR'}, delim = chr(1), quote = '', ${NO_SNIFFING})`;
    return await rows.tryQuery([...columns, 'encode(_mr_line) AS _mr_raw'], `${from} POSITIONAL JOIN ${lines}`);
  } finally {
    await rm(path, { force: true });
  }
}
