import { type Cell, NOT_NULLABLE, ValueError } from '../../../core/cells.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { textDecoder } from '../json/decoder.ts';
import type { ReadOptions } from '../options.ts';
import { type DecimalMark, isNumeric, plainNumber } from './numbers.ts';
import type { CsvCell, CsvRecord, Dialect } from './tokenizer.ts';

/** Where a file has the schema's columns, and how it writes them. */
export interface CsvLayout {
  readonly dialect: Dialect;
  /** For each field, the index of its cell, or -1 when the file lacks it. */
  readonly positions: readonly number[];
  /** How many cells a record has. */
  readonly width: number;
  /** Another count that is allowed, in a file where only the header or only the rows end with a separator. */
  readonly otherWidth?: number | undefined;
  readonly mark: DecimalMark;
}

const FAULTS = {
  unclosed: 'a quote is never closed. If quotes are plain text in this file, set quote to ""',
  stray: 'text follows a closing quote. If the file writes \\" for a quote, set escape to a backslash',
};

const LOOKS_NULL = /^(null|none|n\/?a|#n\/a|\\N|nil|-)$/i;
const EMPTY: CsvCell = { text: '', isQuoted: false };

export function csvDecoder(
  fields: readonly Field[],
  { positions, width, otherWidth, mark, dialect }: CsvLayout,
  options: ReadOptions,
): (record: CsvRecord) => Cell[] {
  const columns = fields.map(({ name, type }, at) => ({
    name,
    position: positions[at] ?? -1,
    decode: cellDecoder(type, mark, options),
  }));
  return ({ cells, fault }) => {
    if (fault) throw new ValueError(FAULTS[fault]);
    if (cells.length !== width && (cells.length !== otherWidth || !isEmptyRow(cells.slice(width)))) {
      const sep = JSON.stringify(dialect.sep);
      throw new ValueError(`the record has ${cells.length} cells, not ${width}, with the separator (sep) ${sep}`);
    }
    return columns.map(({ name, position, decode }) => {
      try {
        return decode(cells[position] ?? EMPTY);
      } catch (error) {
        throw error instanceof ValueError ? error.within(name) : error;
      }
    });
  };
}

export function isEmptyRow(cells: readonly CsvCell[]): boolean {
  return cells.every(({ text }) => text.trim() === '');
}

function cellDecoder(type: DataType, mark: DecimalMark, options: ReadOptions): (cell: CsvCell) => Cell {
  const { nullValue, ignoreLeadingWhiteSpace, ignoreTrailingWhiteSpace } = options;
  const missing = (): null => {
    if (type.nullable) return null;
    throw new ValueError(NOT_NULLABLE);
  };
  if (type.kind === 'string') {
    return ({ text, isQuoted }) => {
      if (isQuoted) return text;
      const rest = ignoreLeadingWhiteSpace ? text.trimStart() : text;
      const trimmed = ignoreTrailingWhiteSpace ? rest.trimEnd() : rest;
      return (trimmed === '' ? type.nullable : trimmed === nullValue) ? missing() : trimmed;
    };
  }
  const decode = textDecoder(type, options);
  const isNumber = isNumeric(type);
  return ({ text, isQuoted }) => {
    const trimmed = text.trim();
    if (isQuoted && type.kind === 'binary') return decode(trimmed);
    if (trimmed === '' || trimmed === nullValue) return missing();
    if (!LOOKS_NULL.test(trimmed)) return decode(isNumber ? plainNumber(trimmed, mark) : trimmed);
    if (type.kind === 'binary') return decode(trimmed);
    throw new ValueError(`${JSON.stringify(trimmed)} is not a value of its type. If it means null, set nullValue`);
  };
}
