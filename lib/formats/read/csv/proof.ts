import { literal, sqlType } from '../../../batch/sql.ts';
import type { DataType, Field } from '../../../core/types.ts';
import type { ReadOptions } from '../options.ts';
import { checkedColumn } from '../row-loader.ts';
import { isNumeric } from './numbers.ts';
import { escapePattern, provenScalar, prover } from './patterns.ts';
import { NO_SNIFFING, type ProvenScan } from './proven-load.ts';
import type { FileLayout } from './sniff.ts';

/** The query for lines of CSV that DuckDB is sure to read as `csvDecoder` does. */
export function proveCsv(
  text: string,
  fields: readonly Field[],
  layout: FileLayout,
  options: ReadOptions,
): ProvenScan | undefined {
  if (!isPlain(layout, options)) return undefined;
  const { dialect, positions, width, mark, header } = layout;
  const sep = escapePattern(dialect.sep);
  const types = Array.from({ length: width }, (_, position) => fields[positions.indexOf(position)]?.type);
  const inQuotes = String.raw`[^"\x00-\x1f]*`;
  const cellPattern = (type: DataType | undefined): string => {
    if (!type || type.kind === 'string') return String.raw`(?:"${inQuotes}(?:""${inQuotes})*"|[^"${sep}\x00-\x1f]*)`;
    const isWhole = isNumeric(type) && mark !== '.' && mark !== 'point-first';
    return `${isWhole ? String.raw`(?!-?\d*\.)` : ''}(?:${provenScalar(type, options)})?`;
  };
  // Rows that are skipped: one without a visible ASCII character, and a repeated header. A byte-order mark is too.
  const notSkipped = String.raw`(?=[^\r\n]*?(?!${sep})[!#-~])(?!\xef\xbb\xbf)`;
  const notHeader = header ? `(?!"?${escapePattern(header[0] ?? '')}"?${sep}"?${escapePattern(header[1] ?? '')})` : '';
  if (!prover(`${notSkipped}${notHeader}${types.map(cellPattern).join(sep)}(?:\\r?\\n|$)`)(text)) return undefined;

  // Text to FLOAT goes through a double in the reference.
  const readAs = (type: DataType | undefined): string =>
    type?.kind === 'float' ? 'DOUBLE' : type ? sqlType(type) : 'VARCHAR';
  const declared = types.map((type, position) => `_mr_c${position}: ${literal(readAs(type))}`);
  const columns = fields.map((field, at) => {
    const cell = `_mr_c${positions[at]}::${sqlType(field.type)}`;
    return checkedColumn(field, field.type.kind === 'string' && !field.type.nullable ? `coalesce(${cell}, '')` : cell);
  });
  const quoting = `delim = ${literal(dialect.sep)}, quote = '"', escape = '"', allow_quoted_nulls = false`;
  return {
    columns,
    from: (pathSql) => `read_csv(${pathSql}, columns = {${declared.join(', ')}}, ${quoting}, ${NO_SNIFFING})`,
  };
}

function isPlain({ dialect, positions }: FileLayout, options: ReadOptions): boolean {
  const changesText = options.nullValue || options.ignoreLeadingWhiteSpace || options.ignoreTrailingWhiteSpace;
  const isRfc = dialect.quote === '"' && dialect.escape === '"' && dialect.comment === '';
  return isRfc && /^[,;\t|]$/.test(dialect.sep) && !changesText && !positions.includes(-1);
}
