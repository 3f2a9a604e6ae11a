import { type Cell, ValueError } from '../../core/cells.ts';
import { schema } from '../../core/column-type.ts';
import { MillraceError } from '../../core/errors.ts';
import { csvDecoder } from './csv/decoder.ts';
import { matchColumns } from './csv/header.ts';
import { markWithoutEvidence } from './csv/numbers.ts';
import { csvRecord, dialectOf } from './csv/tokenizer.ts';
import { jsonDecoder, textDecoder } from './json/decoder.ts';
import type { FileReader, ReadContext } from './reader.ts';
import { recordText } from './record-text.ts';
import { wholeLines } from './text/chunks.ts';
import { type Line, linesOf } from './text/lines.ts';
import { textReader } from './text/text-file.ts';

const LETTER = schema('raw STRING NOT NULL, rawEncoding STRING').fields;

/** Reads dead letters from JSON lines, and decodes the `raw` of each again. */
export const deadLetterReader: FileReader = textReader((_head, _file, context) => {
  const decodeLetter = jsonDecoder(LETTER, {});
  const decodeBase64 = textDecoder({ kind: 'binary', nullable: false }, {});
  const decodeRaw = rawDecoder(context);

  function rawOf(letter: Uint8Array): Uint8Array {
    const [text, encoding] = decodeLetter(letter);
    if (encoding === 'utf8' || encoding === null) return Buffer.from(String(text));
    const bytes = encoding === 'base64' ? decodeBase64(String(text)) : undefined;
    if (bytes instanceof Uint8Array) return bytes;
    throw new ValueError('it is neither "utf8" nor "base64"').within('rawEncoding');
  }

  return {
    framing: wholeLines,
    prepare(chunk, rows) {
      // A record that is still bad becomes a letter like the first, not a letter that holds a letter.
      function* records(): Iterable<Pick<Line, 'origin'> & { bytes: Uint8Array }> {
        for (const line of linesOf(chunk, 'skip')) {
          try {
            yield { origin: line.origin, bytes: rawOf(line.bytes) };
          } catch (error) {
            if (!(error instanceof ValueError)) throw error;
            rows.reject(line, `the line is not a dead letter with a record in it: ${error.message}`);
          }
        }
      }
      return () => rows.add(records(), ({ bytes }) => decodeRaw(bytes));
    },
  };
});

function rawDecoder({ fields, options }: ReadContext): (bytes: Uint8Array) => Cell[] {
  if (options.valueFormat === 'text') return (bytes) => [recordText(bytes)];
  if (options.valueFormat !== 'csv') return jsonDecoder(fields, options);
  const { sep = ',', csvColumns = fields.map(({ name }) => name), decimalSeparator } = options;
  const positions = matchColumns(fields, csvColumns);
  const lacking = fields.find((_, at) => (positions[at] ?? -1) < 0);
  if (lacking) throw new MillraceError('INVALID_OPTION', `csvColumns must name the column "${lacking.name}" once.`);
  const dialect = dialectOf(options, sep);
  const mark = decimalSeparator ?? markWithoutEvidence(sep);
  const decode = csvDecoder(fields, { dialect, positions, width: csvColumns.length, mark }, options);
  return (bytes) => {
    const text = recordText(bytes);
    const record = csvRecord(text, 0, dialect);
    if (!record.fault && text.slice(record.end).trim() !== '') throw new ValueError('it holds more than one record');
    return decode(record);
  };
}
