import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { unsupported } from './errors.ts';

export type OrcCompression = 'none' | 'zlib' | 'snappy' | 'lz4' | 'zstd';

export interface Codec {
  compress(bytes: Uint8Array): Uint8Array;
  /** Throws rather than give more than `maxBytes`. */
  decompress(bytes: Uint8Array, maxBytes: number): Uint8Array;
}

/** Each block of a compressed stream starts with its length times two, plus one if it is stored as it is. */
export const BLOCK_HEADER_BYTES = 3;

/** In the order of their codes in a postscript. */
const NAMES = ['none', 'zlib', 'snappy', 'LZO', 'lz4', 'zstd', 'Brotli'] as const;

const zlib: Codec = {
  // Streams are run-length encoded already: higher levels take much longer, and save little.
  compress: (bytes) => deflateRawSync(bytes, { level: 2 }),
  decompress: (bytes, maxBytes) => inflateRawSync(bytes, { maxOutputLength: maxBytes }),
};

export function compressionCode(compression: OrcCompression): number {
  return NAMES.indexOf(compression);
}

/** Undefined for a file that is not compressed. */
export async function loadCodec(code: number): Promise<Codec | undefined> {
  const name = NAMES[code];
  switch (name) {
    case 'none':
      return undefined;
    case 'zlib':
      return zlib;
    case 'snappy':
      return import('../compression/snappy.ts');
    case 'lz4':
      return import('../compression/lz4.ts');
    case 'zstd':
      return import('../compression/zstd.ts');
    default:
      throw unsupported(`is compressed with ${name ?? `codec ${code}`}`, 'Rewrite it with zlib, snappy, lz4 or zstd.');
  }
}
