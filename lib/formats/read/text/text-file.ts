import type { Cell } from '../../../core/cells.ts';
import { ValueError } from '../../../core/cells.ts';
import { type Load, loadInTurn } from '../in-turn.ts';
import {
  type Cursor,
  type Cut,
  type FileReader,
  type InputFile,
  type ReadContext,
  readBytes,
  type Span,
  UnreadableFile,
} from '../reader.ts';
import { EncodingError, TOO_LONG } from '../record-text.ts';
import type { RowLoader } from '../row-loader.ts';
import { CHUNK_BYTES, type Chunk, chunksOf, type Framing, START, Window } from './chunks.ts';
import { inflate, isGzip } from './gzip.ts';
import { chooseTranscoding, type Transcoding } from './transcode.ts';

const HEAD_BYTES = 256 * 1024;
/** What a row costs beyond its text, so that a file of very short lines is not taken for a small one. */
const MIN_LINE_COST_BYTES = 32;

/** The first bytes, in hex, of files that are not text. */
const SIGNATURES: readonly (readonly [RegExp, string])[] = [
  [/^5041523115/, 'Parquet'],
  [/^4f5243(0[0-8a-f]|1)/, 'ORC'],
  [/^4f626a01/, 'Avro'],
  [/^504b0304/, 'a zip archive or an Excel workbook'],
  [/^d0cf11e0/, 'an Excel workbook'],
  [/^425a683.314159/, 'compressed with bzip2'],
  [/^28b52ffd/, 'compressed with zstd'],
  [/^fd377a58/, 'compressed with xz'],
  [/^04224d18/, 'compressed with LZ4'],
  [/^1f8b/, 'compressed twice'],
];

/** Whole records, in UTF-8. */
export interface TextChunk {
  readonly bytes: Buffer;
  /** The same as Latin-1, so that a character's index is its byte's. */
  readonly text: string;
  readonly place: string;
  readonly firstLine: number;
}

/** The start of a file, from which a format tells how it is laid out. */
export interface Head extends TextChunk {
  readonly isWhole: boolean;
}

/** How one file's text divides into records and becomes rows. */
export interface TextLayout {
  readonly framing: Framing;
  /** For a format that wants more than the usual at a time. */
  readonly chunkBytes?: number;
  /** Set when the records after one that is too long cannot be found. */
  readonly endsAtOversize?: boolean;
  /** Adds nothing itself: the chunk before may still be loading. */
  prepare(chunk: TextChunk, rows: RowLoader): Load;
}

/** Makes a text format's reader, which sees to gzip, encodings, chunks and spans. */
export function textReader(layoutOf: (head: Head, file: InputFile, context: ReadContext) => TextLayout): FileReader {
  return {
    async cut(file, from, budgetBytes, context): Promise<Cut> {
      const source = await openText(file, context.options.encoding);
      const { framing } = layoutOf(source.head, file, context);
      const start = from ?? START;
      const costUpTo = ({ at, position }: Cursor): number =>
        Math.max(at - start.at, (position - start.position) * MIN_LINE_COST_BYTES);
      const chunkBytes = Math.min(CHUNK_BYTES, Math.ceil(budgetBytes / 16));
      let to = start;
      for await (const chunk of chunksOf(source.stream({ from }), start, framing, chunkBytes)) {
        context.deadline?.throwIfPassed();
        if (to !== start && costUpTo(chunk.to) > budgetBytes) {
          if (!from) await source.verify();
          return { to, costBytes: costUpTo(to) };
        }
        to = chunk.to;
      }
      return { costBytes: costUpTo(to) };
    },

    async read(file, span, rows, context): Promise<void> {
      const source = await openText(file, context.options.encoding);
      const layout = layoutOf(source.head, file, context);
      // A file that was cut has been verified then.
      if (!span.from && !span.to) await source.verify();
      const { framing, chunkBytes = CHUNK_BYTES } = layout;
      async function* loads(): AsyncIterable<Load> {
        for await (const chunk of chunksOf(source.stream(span), span.from ?? START, framing, chunkBytes)) {
          context.deadline?.throwIfPassed();
          const decoded = source.decode(chunk);
          const record = { origin: { place: decoded.place, position: decoded.firstLine }, bytes: decoded.bytes };
          if (!chunk.isOversize) yield layout.prepare(decoded, rows);
          else if (!layout.endsAtOversize) yield async () => rows.reject(record, `${TOO_LONG}; only its start is kept`);
          else throw new UnreadableFile(file, `from line ${decoded.firstLine} on, ${TOO_LONG}`);
        }
      }
      await loadInTurn(loads());
    },
  };
}

/** Adds the way out to the reason for a record that is not UTF-8. */
export function namingEncoding<T>(decode: (record: T) => Cell[]): (record: T) => Cell[] {
  return (record) => {
    try {
      return decode(record);
    } catch (error) {
      throw error instanceof EncodingError ? new ValueError(`${error.message}. ${ENCODING_ADVICE}`) : error;
    }
  };
}

export const ENCODING_ADVICE = 'Set encoding to the code page of the file, such as "windows-1252"';

interface TextSource {
  readonly head: Head;
  /** Cursors count these bytes: the file's own, once gzip and UTF-16 are undone. */
  stream(span: Span): AsyncIterable<Uint8Array>;
  decode(chunk: Pick<Chunk, 'bytes' | 'text' | 'from'>): TextChunk;
  /** Reads a gzip file up to its checksum, so that no row of a damaged one is delivered. */
  verify(): Promise<void>;
}

export async function openText(file: InputFile, encoding: string | undefined): Promise<TextSource> {
  const first = await readBytes(file, 0, Math.min(file.sizeBytes, HEAD_BYTES));
  const isCompressed = isGzip(first);
  const start = isCompressed ? await headOf(inflate(file)) : first;
  const kind = SIGNATURES.find(([signature]) => signature.test(start.toString('hex', 0, 8)))?.[1];
  if (kind) throw new UnreadableFile(file, `it is ${kind}, not plain or gzipped text`);
  const transcoding = await chooseTranscoding(start, encoding);

  function stream({ from, to }: Span): AsyncIterable<Uint8Array> {
    if (!isCompressed && !transcoding.stream) return file.stream(from?.at ?? 0, to?.at ?? file.sizeBytes);
    const bytes = isCompressed ? inflate(file) : file.stream(0, file.sizeBytes);
    return slice(transcoding.stream?.(bytes) ?? bytes, from?.at ?? 0, to?.at ?? Number.POSITIVE_INFINITY);
  }

  const place = `${file.location}, line`;
  const decode: TextSource['decode'] = (chunk) => ({
    ...inUtf8(chunk, transcoding),
    place,
    firstLine: chunk.from.position,
  });
  const bytes = transcoding.stream ? await headOf(stream({})) : start;
  const head = {
    ...decode({ bytes, text: bytes.toString('latin1'), from: START }),
    isWhole: bytes.length < HEAD_BYTES,
  };
  async function verify(): Promise<void> {
    if (isCompressed && !head.isWhole) for await (const _part of inflate(file));
  }
  return { head, stream, decode, verify };
}

function inUtf8(
  chunk: Pick<Chunk, 'bytes' | 'text' | 'from'>,
  { records }: Transcoding,
): { bytes: Buffer; text: string } {
  const bytes = records?.(chunk.bytes) ?? chunk.bytes;
  const text = records ? bytes.toString('latin1') : chunk.text;
  const markBytes = chunk.from.at === 0 ? (/^(\xef\xbb\xbf)+/.exec(text)?.[0].length ?? 0) : 0;
  return { bytes: bytes.subarray(markBytes), text: text.slice(markBytes) };
}

async function headOf(stream: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const window = new Window(stream);
  try {
    return await window.peek(HEAD_BYTES);
  } finally {
    await window.close();
  }
}

async function* slice(stream: AsyncIterable<Uint8Array>, start: number, end: number): AsyncGenerator<Uint8Array> {
  let at = 0;
  for await (const part of stream) {
    if (at + part.length > start) yield part.subarray(Math.max(0, start - at), Math.min(part.length, end - at));
    at += part.length;
    if (at >= end) return;
  }
}
