import { snappyCompressor, snappyUncompressor } from 'hysnappy';
import { damaged, tooLarge } from './errors.ts';

/** A WebAssembly instance never gives memory back, so one that has handled more than this is not kept. */
const MAX_KEPT_BYTES = 8 * 1024 * 1024;

let compressor: ReturnType<typeof snappyCompressor> | undefined;
let uncompressor: ReturnType<typeof snappyUncompressor> | undefined;

/** Makes one raw Snappy block, with no framing. */
export function compress(bytes: Uint8Array): Uint8Array {
  const run = compressor ?? snappyCompressor();
  compressor = bytes.length > MAX_KEPT_BYTES ? undefined : run;
  return run(bytes);
}

/** Reads one raw Snappy block. Throws if it is damaged, or holds more than `maxBytes`. */
export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const length = declaredLength(bytes);
  if (length > maxBytes) throw tooLarge('Snappy', maxBytes);
  const run = uncompressor ?? snappyUncompressor();
  uncompressor = undefined;
  try {
    const output = run(bytes, length);
    if (length <= MAX_KEPT_BYTES) uncompressor = run;
    return output;
  } catch (error) {
    throw damaged('Snappy', error);
  }
}

function declaredLength(bytes: Uint8Array): number {
  let length = 0;
  for (const [at, byte] of bytes.subarray(0, 5).entries()) {
    length += (byte & 0x7f) * 128 ** at;
    if (byte < 0x80) return length;
  }
  throw damaged('Snappy', 'it does not start with its length');
}
