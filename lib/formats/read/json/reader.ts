import type { FileReader } from '../reader.ts';
import { wholeLines } from '../text/chunks.ts';
import { linesOf } from '../text/lines.ts';
import { loadProvenChunk } from '../text/proven-lines.ts';
import { namingEncoding, textReader } from '../text/text-file.ts';
import { jsonDecoder } from './decoder.ts';
import { isDocument, recordsOf, wholeRecords } from './documents.ts';
import { loadMessages } from './messages.ts';
import { jsonProof } from './proof.ts';

export const jsonReader: FileReader = textReader((head, _file, { fields, options }) => {
  const decode = namingEncoding(jsonDecoder(fields, options));
  // Spark needs multiLine for an array only when it spans lines, so false does not rule one out.
  if (options.multiLine || (isDocument(head) && (options.multiLine === undefined || /^\s*\[/.test(head.text)))) {
    return {
      framing: wholeRecords,
      endsAtOversize: true,
      load: (chunk, rows) => loadMessages([...recordsOf(chunk)], rows, { fields, extraFields: [], options, decode }),
    };
  }
  return {
    framing: wholeLines,
    async load(chunk, rows) {
      if (await loadProvenChunk(chunk, (text) => jsonProof(fields, options)(text), rows)) return;
      await rows.add(linesOf(chunk, 'skip'), ({ bytes }) => decode(bytes));
    },
  };
});
