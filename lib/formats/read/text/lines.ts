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

/** As `linesOf` without the blanks, but several times as fast: `visit` gets the whole chunk, and the line's ends. */
export function forEachFilledLine(
  { bytes, text, place, firstLine }: TextChunk,
  visit: (bytes: Buffer, start: number, end: number, origin: Origin) => void,
): void {
  const find = (char: string, from: number): number => Math.min(text.indexOf(char, from) >>> 0, text.length);
  let [feedAt, returnAt] = [-1, -1];
  for (let start = 0, position = firstLine; start < text.length; position++) {
    if (feedAt < start) feedAt = find('\n', start);
    if (returnAt < start) returnAt = find('\r', start);
    const end = Math.min(feedAt, returnAt);
    if (text.charCodeAt(start) > 0x20 || !BLANK.test(text.slice(start, end)))
      visit(bytes, start, end, { place, position });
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
