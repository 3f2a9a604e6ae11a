import { isAscii } from 'node:buffer';
import { LIMITS } from '../../../core/limits.ts';
import { previewValue } from '../../../core/value-text.ts';
import type { FileReader } from '../reader.ts';
import { recordText } from '../record-text.ts';
import { lineEnd, nextLine } from '../text/chunks.ts';
import { BLANK, type Line } from '../text/lines.ts';
import { namingEncoding, type TextChunk, textReader } from '../text/text-file.ts';
import { csvDecoder, isEmptyRow } from './decoder.ts';
import { PROVEN_CHUNK_BYTES } from './patterns.ts';
import { proveCsv } from './proof.ts';
import { provenLoad } from './proven-load.ts';
import { type FileLayout, sniffLayout } from './sniff.ts';
import { type CsvRecord, csvFraming, csvRecord, csvRecords } from './tokenizer.ts';

type CsvLine = Line & { readonly record: CsvRecord };

export const csvReader: FileReader = textReader((head, file, context) => {
  const { fields } = context;
  const layout = sniffLayout(head, file, context);
  // A header such as `a, b, c` shows that the space belongs to the separator.
  const isSpaced = layout.header?.length !== 1 && layout.header?.slice(1).every((name) => name.startsWith(' '));
  const options = { ...context.options, ignoreLeadingWhiteSpace: context.options.ignoreLeadingWhiteSpace ?? isSpaced };
  const decodeCells = csvDecoder(fields, layout, options);
  // Records are found in the bytes. Those that are not ASCII are split again as text.
  const decode = namingEncoding(({ bytes, record }: CsvLine) =>
    record.fault || (bytes.length <= LIMITS.recordBytes && isAscii(bytes))
      ? decodeCells(record)
      : decodeCells(csvRecord(recordText(bytes), 0, layout.dialect)),
  );
  return {
    framing: csvFraming(layout.dialect),
    chunkBytes: PROVEN_CHUNK_BYTES,
    prepare(whole, rows) {
      const [title] = layout.titles;
      if (title && whole.firstLine === 1) {
        const count = layout.titles.length;
        context.warn(
          `${file.location}: skipped ${count} title row(s) above the header: ${previewValue(title.names[0])}`,
        );
      }
      const chunk = fromLine(whole, layout.dataLine);
      const reference = (): Promise<void> =>
        rows.add(dataRecords(chunk, layout, options.skipEmptyRows ?? true), decode);
      return provenLoad(chunk, (text) => proveCsv(text, fields, layout, options), rows, reference);
    },
  };
});

function fromLine(chunk: TextChunk, line: number): TextChunk {
  const { bytes, text, place, firstLine } = chunk;
  if (firstLine >= line) return chunk;
  let start = 0;
  for (let at = firstLine; at < line; at++) start = nextLine(text, lineEnd(text, start));
  return { bytes: bytes.subarray(start), text: text.slice(start), place, firstLine: line };
}

function* dataRecords(
  chunk: TextChunk,
  { dialect, header = [], width }: FileLayout,
  skipsEmpty: boolean,
): Iterable<CsvLine> {
  const { bytes, text, place, firstLine } = chunk;
  const names = header.map((name) => Buffer.from(name).toString('latin1'));
  // Files that were joined repeat their header, perhaps after a byte-order mark.
  const isHeader = ({ cells }: CsvRecord): boolean =>
    names.length > 1 &&
    cells.length === names.length &&
    cells.every((cell, at) => cell.text === names[at] || cell.text.replace(/^\xef\xbb\xbf"?|"$/g, '') === names[at]);
  const isSkipped = (record: CsvRecord): boolean => {
    if (record.fault) return false;
    if (record.cells.length > 1) return (skipsEmpty && isEmptyRow(record.cells)) || isHeader(record);
    return (skipsEmpty || width > 1) && BLANK.test(text.slice(record.start, record.end));
  };
  for (const record of csvRecords(text, dialect)) {
    if (isSkipped(record)) continue;
    const origin = { place, position: firstLine + record.linesBefore };
    yield { record, bytes: bytes.subarray(record.start, record.end), origin };
  }
}
