import { isUtf8 } from 'node:buffer';
import type { Origin } from '../../../contracts/bad-record.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { Load } from '../in-turn.ts';
import { countedOrigin, MIN_PROVEN_BYTES, withTempFile } from '../proof.ts';
import type { RowLoader } from '../row-loader.ts';
import type { TextChunk } from './text-file.ts';

/** How DuckDB reads lines that were proven clean: one row a line. */
export interface ProvenScan {
  readonly columns: readonly string[];
  from(pathSql: string): string;
}

/** The `read_csv` settings that leave nothing to detection. */
export const NO_SNIFFING = 'header = false, auto_detect = false, hive_partitioning = false';

/** Makes a chunk's load, which leaves JavaScript out if `prove` finds that safe, and is otherwise `reference`. */
export function provenLoad(
  { bytes, text, place, firstLine }: TextChunk,
  prove: (text: string) => ProvenScan | undefined,
  rows: RowLoader,
  reference: Load,
): Load {
  const isFit = bytes.length >= MIN_PROVEN_BYTES && bytes.length <= LIMITS.recordBytes && isUtf8(bytes);
  const scan = isFit ? prove(text) : undefined;
  if (!scan) return reference;
  return async () => {
    if (!(await loadProvenLines(bytes, scan, { place, position: firstLine }, rows))) await reference();
  };
}

/** False when nothing was added. */
export function loadProvenLines(bytes: Uint8Array, scan: ProvenScan, first: Origin, rows: RowLoader): Promise<boolean> {
  const columns = [...scan.columns, ...countedOrigin(first)];
  return withTempFile(bytes, rows.into.workspace, (pathSql) => {
    if (!rows.into.keepsRaw) return rows.tryQuery(columns, scan.from(pathSql));
    // No proof lets the character 1 through, so each line is one cell.
    const lines = `read_csv(${pathSql}, columns = {_mr_line: 'VARCHAR'}, delim = chr(1), quote = '', ${NO_SNIFFING})`;
    return rows.tryQuery([...columns, 'encode(_mr_line) AS _mr_raw'], `${scan.from(pathSql)} POSITIONAL JOIN ${lines}`);
  });
}
