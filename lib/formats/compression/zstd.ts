import zlib from 'node:zlib';
import { MillraceError } from '../../core/errors.ts';
import { damaged, tooLarge, zlibFailure } from './errors.ts';

const FRAME_MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const RUN_LENGTH_BLOCK = 1;

/** Makes one Zstandard frame. */
export function compress(bytes: Uint8Array): Uint8Array {
  requireZstd();
  return zlib.zstdCompressSync(bytes);
}

/** Reads one or more Zstandard frames. Throws if they are damaged, or hold more than `maxBytes`. */
export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array {
  requireZstd();
  let room = maxBytes;
  const parts = framesOf(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)).map((frame) => {
    try {
      const part = zlib.zstdDecompressSync(frame, { maxOutputLength: Math.max(1, room) });
      room -= part.length;
      return part;
    } catch (error) {
      throw zlibFailure('Zstandard', error, maxBytes);
    }
  });
  if (room < 0) throw tooLarge('Zstandard', maxBytes);
  return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
}

/** node:zlib stops after the first frame and, in some releases, returns part of a frame that is cut short. */
function framesOf(bytes: Buffer): Buffer[] {
  const frames: Buffer[] = [];
  const read = (at: number, width: number): number => {
    if (at + width > bytes.length) throw damaged('Zstandard', 'it is cut short');
    return bytes.readUIntLE(at, width);
  };
  let at = 0;
  do {
    const start = at;
    const magic = read(at, 4);
    if (magic >>> 4 === SKIPPABLE_MAGIC) {
      at += 8 + read(at + 4, 4);
      continue;
    }
    if (magic !== FRAME_MAGIC) throw damaged('Zstandard', 'it does not start with a frame');
    const descriptor = read(at + 4, 1);
    at += headerBytes(descriptor);
    for (let isLast = false; !isLast; ) {
      const block = read(at, 3);
      isLast = (block & 1) === 1;
      at += 3 + (((block >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : block >> 3);
    }
    if (descriptor & 4) at += 4;
    frames.push(bytes.subarray(start, at));
  } while (at < bytes.length);
  if (at > bytes.length) throw damaged('Zstandard', 'it is cut short');
  return frames;
}

function headerBytes(descriptor: number): number {
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const sizeBytes = descriptor >> 6 === 0 ? Number(isSingleSegment) : 1 << (descriptor >> 6);
  const dictionaryBytes = (1 << (descriptor & 3)) >> 1;
  return 5 + Number(!isSingleSegment) + dictionaryBytes + sizeBytes;
}

function requireZstd(): void {
  if (typeof zlib.zstdCompressSync === 'function') return;
  throw new MillraceError(
    'INVALID_OPTION',
    `Zstandard needs Node.js 22.15 or later, and this is ${process.version}. Upgrade it, or use another compression.`,
  );
}
