import type { Origin } from '../../../contracts/bad-record.ts';
import type { FileReader } from '../reader.ts';
import { recordText } from '../record-text.ts';
import { lineEnd, nextLine, wholeLines } from './chunks.ts';
import { namingEncoding, type TextChunk, textReader } from './text-file.ts';

export interface Line {
  readonly bytes: Buffer;
  readonly origin: Origin;
}

/** Space, and the Ctrl-Z with which DOS programs end a file. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: see above.
export const BLANK = /^[ \t\x1a]*$/;

/** A chunk's lines, without their line ends. */
export function* linesOf({ bytes, text, place, firstLine }: TextChunk, blanks: 'keep' | 'skip'): Iterable<Line> {
  for (let start = 0, position = firstLine; start < text.length; position++) {
    const end = lineEnd(text, start);
    if (blanks === 'keep' || !BLANK.test(text.slice(start, end))) {
      yield { bytes: bytes.subarray(start, end), origin: { place, position } };
    }
    start = nextLine(text, end);
  }
}

/** Gives each line as the one column's text. */
export const lineReader: FileReader = textReader(() => ({
  framing: wholeLines,
  prepare: (chunk, rows) => () =>
    rows.add(
      linesOf(chunk, 'keep'),
      namingEncoding(({ bytes }) => [recordText(bytes)]),
    ),
}));
