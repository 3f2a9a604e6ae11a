import { isUtf8 } from 'node:buffer';
import { MillraceError } from '../../core/errors.ts';
import { asBuffer } from './record-text.ts';

export type UnicodeEncoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be';

const MARKS: readonly (readonly [UnicodeEncoding, string])[] = [
  ['utf-8', 'efbbbf'],
  ['utf-32le', 'fffe0000'],
  ['utf-32be', '0000feff'],
  ['utf-16le', 'fffe'],
  ['utf-16be', 'feff'],
];

/** The encoding that a byte-order mark declares. */
export function markedEncoding(bytes: Uint8Array): UnicodeEncoding | undefined {
  const start = asBuffer(bytes).toString('hex', 0, 4);
  return MARKS.find(([, mark]) => start.startsWith(mark))?.[0];
}

/** UTF-16 without a mark shows in the zero half of each ASCII character. */
export function unmarkedUtf16(bytes: Uint8Array): UnicodeEncoding | undefined {
  const sample = bytes.subarray(0, 512);
  const zeros = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) < Math.max(2, sample.length / 4) || Math.min(even, odd) > sample.length / 16)
    return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** A small file's text, from UTF-8, UTF-16 or UTF-32, with no byte-order mark. `place` names the file in an error. */
export function decodeText(bytes: Uint8Array, place: string): string {
  const encoding = markedEncoding(bytes) ?? unmarkedUtf16(bytes) ?? 'utf-8';
  const buffer = asBuffer(bytes);
  try {
    const text = encoding.startsWith('utf-32')
      ? decodeUtf32(buffer, encoding)
      : new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.replace(/^\ufeff+/, '');
  } catch (cause) {
    const lines = encoding === 'utf-8' ? buffer.toString('latin1').split(/\r\n?|\n/) : [];
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    const problem = `${place}${line > 0 ? `, line ${line}` : ''} is not valid ${encoding.toUpperCase()}`;
    throw new MillraceError('BAD_FILE', `${problem}. Save the file with the encoding UTF-8.`, { cause });
  }
}

function decodeUtf32(bytes: Buffer, encoding: UnicodeEncoding): string {
  const read = (at: number): number => (encoding === 'utf-32le' ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at));
  return Array.from({ length: Math.ceil(bytes.length / 4) }, (_, at) => String.fromCodePoint(read(at * 4))).join('');
}
