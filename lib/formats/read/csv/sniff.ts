import { isUtf8 } from 'node:buffer';
import type { Field } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import type { ReadOptions } from '../options.ts';
import { type InputFile, needsOption, type ReadContext } from '../reader.ts';
import { wholeLines } from '../text/chunks.ts';
import { ENCODING_ADVICE, type Head } from '../text/text-file.ts';
import { type CsvLayout, isEmptyRow } from './decoder.ts';
import { matchColumns, REPEATED } from './header.ts';
import { type DecimalMark, evidentMark, isNumeric, markWithoutEvidence } from './numbers.ts';
import { csvRecords, type Dialect, dialectOf } from './tokenizer.ts';

const SEPARATORS = [',', ';', '\t', '|'];
const MAX_TITLE_ROWS = 20;
const SAMPLE_ROWS = 200;

export interface SampleRow {
  readonly names: readonly string[];
  readonly line: number;
}

export interface Sample {
  readonly dialect: Dialect;
  /** The first rows that are not empty. */
  readonly rows: readonly SampleRow[];
  /** 2 after a `sep=` line. */
  readonly firstLine: number;
}

export interface FileLayout extends CsvLayout {
  readonly header: readonly string[] | undefined;
  /** The first line that may hold a row. */
  readonly dataLine: number;
  /** The rows above the header. */
  readonly titles: readonly SampleRow[];
}

/** The start of a file, split in each way that it could be. */
export function samplesOf(head: Head, options: ReadOptions, rowCount: number): Sample[] {
  const text = head.bytes.toString('utf8', 0, head.isWhole ? head.bytes.length : wholeLines(head.text) || undefined);
  const declared = /^"?sep=([\t -~])"?[,;\t ]*(?:[\r\n]|$)/i.exec(text)?.[1];
  const given = options.sep ?? declared;
  const firstLine = declared === undefined ? 1 : 2;
  return (given === undefined ? SEPARATORS : [given]).map((sep) => {
    const dialect = dialectOf(options, sep);
    const rows: SampleRow[] = [];
    for (const { cells, linesBefore } of csvRecords(text, dialect)) {
      if (rows.length === rowCount) break;
      if (linesBefore + 1 < firstLine || isEmptyRow(cells)) continue;
      rows.push({ names: cells.map((cell) => cell.text), line: linesBefore + 1 });
    }
    return { dialect, rows, firstLine };
  });
}

export const filledCells = ({ names }: SampleRow): number => names.filter((name) => name.trim() !== '').length;

/** Finds a file's separator, header and decimal mark, with the schema as the guide. Throws where that leaves doubt. */
export function sniffLayout(head: Head, file: InputFile, { fields, options }: ReadContext): FileLayout {
  const samples = samplesOf(head, options, MAX_TITLE_ROWS);
  const named = options.header === false ? undefined : bestHeader(samples, fields);
  const byWidth = samples.find(({ rows }) => rows[0]?.names.length === fields.length && fields.length > 1);
  const hasHeader = options.header ?? (named !== undefined && looksLikeHeader(named, fields));
  const sample = (hasHeader ? named?.sample : undefined) ?? byWidth ?? samples[0];
  if (!sample) throw needsOption(file, 'Set sep.');
  const headerAt = hasHeader ? (named?.at ?? 0) : -1;
  const header = sample.rows[headerAt];
  const isByName = header !== undefined && !options.enforceSchema;
  const positions = isByName ? matchColumns(fields, header.names) : fields.map((_, at) => at);
  if (isByName) checkHeader(header, positions, { head, file, fields, options });

  const width = isByName ? header.names.length : fields.length;
  const first = sample.rows[headerAt + 1]?.names ?? [];
  const endsEmpty = (longer: readonly string[], from: number): boolean => longer.slice(from).join('').trim() === '';
  const isPadded = first.length > width ? endsEmpty(first, width) : isByName && endsEmpty(header.names, first.length);
  const [rest] = samplesOf(head, { ...options, sep: sample.dialect.sep }, SAMPLE_ROWS);
  const numbers = positions.filter((_, at) => fields[at] && isNumeric(fields[at].type));
  return {
    dialect: sample.dialect,
    positions,
    width,
    otherWidth: isPadded ? first.length : undefined,
    mark: options.decimalSeparator ?? decimalMark(rest?.rows.slice(headerAt + 1) ?? [], numbers, sample.dialect),
    header: header?.names,
    dataLine: header ? header.line + header.names.join().split(/\r\n?|\n/).length : sample.firstLine,
    titles: sample.rows.slice(0, Math.max(0, headerAt)),
  };
}

interface Candidate {
  readonly sample: Sample;
  readonly at: number;
  readonly matches: number;
}

/** The earliest row with the most of the schema's names. Only rows that are shorter than it can be titles above it. */
function bestHeader(samples: readonly Sample[], fields: readonly Field[]): Candidate | undefined {
  let best: Candidate | undefined;
  for (const sample of samples) {
    let widest = 0;
    for (const [at, row] of sample.rows.entries()) {
      if (filledCells(row) <= widest) continue;
      widest = filledCells(row);
      const matches = matchColumns(fields, row.names).filter((position) => position !== -1).length;
      if (matches > (best?.matches ?? 0)) best = { sample, at, matches };
    }
  }
  return best;
}

/** A row with most of the names is no data. If it lacks some, that is then reported. */
function looksLikeHeader({ matches }: Candidate, fields: readonly Field[]): boolean {
  return matches * 2 > fields.length;
}

function checkHeader(
  header: SampleRow,
  positions: readonly number[],
  { head, file, fields, options }: Pick<ReadContext, 'fields' | 'options'> & { head: Head; file: InputFile },
): void {
  const namesAt = (position: number): string[] =>
    fields.filter((_, at) => positions[at] === position).map(({ name }) => `"${name}"`);
  const [missing, repeated] = [namesAt(-1), namesAt(REPEATED)];
  const subject = `the header on line ${header.line}, ${previewValue(header.names)},`;
  const byOrder = "enforceSchema to take the columns in the schema's order";
  if (repeated.length > 0)
    throw needsOption(file, `${subject} has ${repeated[0]} twice. Rename one, or set ${byOrder}.`);
  if (missing.length === 0 || (options.allowMissingColumns && missing.length < fields.length)) return;
  if (header.names.join().includes('\ufffd') && !isUtf8(head.bytes)) {
    throw needsOption(file, `${subject} is not valid UTF-8. ${ENCODING_ADVICE}.`);
  }
  throw needsOption(
    file,
    `${subject} lacks ${missing.slice(0, 10).join(', ')}. Correct the schema, header or sep; ` +
      `or set allowMissingColumns to read such a column as null, or ${byOrder}.`,
  );
}

/** A file shows its decimal mark in any number that has only one reading. */
export function decimalMark(rows: readonly SampleRow[], positions: readonly number[], { sep }: Dialect): DecimalMark {
  const cells = rows.flatMap(({ names }) => positions.map((position) => names[position]?.trim() ?? ''));
  const marks = new Set(cells.map(evidentMark));
  if (marks.has(',')) return marks.has('.') ? 'unknown' : ',';
  return marks.has('.') ? '.' : markWithoutEvidence(sep);
}
