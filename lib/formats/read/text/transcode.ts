import { MillraceError } from '../../../core/errors.ts';
import { asBuffer } from '../record-text.ts';
import { markedEncoding, unmarkedUtf16 } from '../text-encoding.ts';

/** How a file's bytes become UTF-8. What cannot be decoded becomes the byte FF, so that its record is rejected. */
export interface Transcoding {
  /** For UTF-16 and UTF-32, whose records can only be found afterwards. */
  readonly stream?: (parts: AsyncIterable<Uint8Array>) => AsyncIterable<Uint8Array>;
  /** For a code page. It applies to whole records, so a cursor keeps its meaning when `encoding` is corrected. */
  readonly records?: (bytes: Buffer) => Buffer;
}

const INVALID = Buffer.of(0xff);
const ASCII_SAMPLE = '\t\r\n ",;|[]{}+-09:AZaz';

/** A byte-order mark wins over `declared`. */
export async function chooseTranscoding(start: Uint8Array, declared: string | undefined): Promise<Transcoding> {
  const encoding = markedEncoding(start) ?? unmarkedUtf16(start) ?? declared ?? 'utf-8';
  if (/^utf-?8$/i.test(encoding)) return {};
  const { default: iconv } = await import('iconv-lite');
  const unitBytes = Number(/^utf-?(16|32)/i.exec(encoding)?.[1] ?? 8) / 8;
  const isKnown: boolean = iconv.encodingExists(encoding);
  if (!isKnown || (unitBytes === 1 && iconv.decode(Buffer.from(ASCII_SAMPLE), encoding) !== ASCII_SAMPLE)) {
    throw new MillraceError(
      'INVALID_OPTION',
      `The encoding "${encoding}" is not supported. Name one such as utf-8, utf-16le, windows-1252 or shift_jis.`,
    );
  }
  if (unitBytes === 1) return { records: (bytes) => toUtf8(iconv.decode(bytes, encoding), '\ufffd') };
  return {
    async *stream(parts) {
      const decoder = iconv.getDecoder(encoding, { stripBOM: false });
      let [held, sizeBytes] = ['', 0];
      for await (const part of parts) {
        const text = held + decoder.write(asBuffer(part));
        held = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
        sizeBytes += part.length;
        yield toUtf8(text.slice(0, text.length - held.length), /\p{Surrogate}/u);
      }
      yield toUtf8(held + (decoder.end() ?? ''), /\p{Surrogate}/u);
      if (sizeBytes % unitBytes !== 0) yield INVALID;
    },
  };
}

function toUtf8(text: string, invalid: string | RegExp): Buffer {
  const parts = text.split(invalid).flatMap((part) => [INVALID, Buffer.from(part)]);
  return Buffer.concat(parts.slice(1));
}
