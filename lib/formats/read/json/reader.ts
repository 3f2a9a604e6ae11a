import { ValueError } from '../../../core/cells.ts';
import type { FileReader } from '../reader.ts';
import { wholeLines } from '../text/chunks.ts';
import { forEachFilledLine, type Line, linesOf } from '../text/lines.ts';
import { namingEncoding, textReader } from '../text/text-file.ts';
import { jsonDecoder } from './decoder.ts';
import { isDocument, recordsOf, wholeRecords } from './documents.ts';
import { jsonLoader } from './loader.ts';

export const jsonReader: FileReader = textReader((head, file, { fields, options, warn }) => {
  const decode = namingEncoding(jsonDecoder(fields, options));
  const open = jsonLoader(fields, options, decode);
  // Every chunk of a file that is one long line starts on line 1.
  let isJudged = false;

  /** Other keys are left out and missing ones are null, so a file of another shape would pass as rows of nulls. */
  function warnIfBlank([first]: Iterable<Line>): void {
    if (isJudged) return;
    isJudged = true;
    try {
      if (!first || decode(first.bytes).some((cell) => cell !== null)) return;
    } catch (error) {
      if (error instanceof ValueError) return;
      throw error;
    }
    warn(
      `${file.location}: its first record has a value for no column of the schema. Check the names. For records ` +
        'that are wrapped, as in {"data": [...]}, declare data as an ARRAY of STRUCT and explode it.',
    );
  }

  // Spark needs multiLine for an array only when it spans lines, so false does not rule one out.
  if (options.multiLine || (isDocument(head) && (options.multiLine === undefined || /^\s*\[/.test(head.text)))) {
    return {
      framing: wholeRecords,
      endsAtOversize: true,
      prepare(chunk, rows) {
        if (chunk.firstLine === 1) warnIfBlank(recordsOf(chunk));
        return async () => {
          const add = await open(rows);
          for (const { bytes, origin } of recordsOf(chunk)) add(bytes, 0, bytes.length, origin);
        };
      },
    };
  }
  return {
    framing: wholeLines,
    prepare(chunk, rows) {
      if (chunk.firstLine === 1) warnIfBlank(linesOf(chunk, 'skip'));
      return async () => forEachFilledLine(chunk, await open(rows));
    },
  };
});
