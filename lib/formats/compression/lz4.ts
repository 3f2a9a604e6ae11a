import { damaged, tooLarge } from './errors.ts';

// The LZ4 block format. The JavaScript packages for it need a native binding or a .wasm file, or check nothing.

const MIN_MATCH = 4;
const MAX_DISTANCE = 65_535;
/** The format ends a block with 5 literals, and starts no match in its last 12 bytes. */
const LAST_LITERALS = 5;
const NO_MATCH_ZONE = 12;
/** A length of this much goes on in the bytes after the token. */
const LONG = 15;
const HASH_BITS = 14;

/** Makes one raw LZ4 block, with no framing. */
export function compress(bytes: Uint8Array): Uint8Array {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const output = new Uint8Array(bytes.length + Math.ceil(bytes.length / 255) + 16);
  const lastSeenAt = new Int32Array(1 << HASH_BITS);
  let written = 0;
  let anchor = 0;

  const writeLength = (length: number): void => {
    if (length < LONG) return;
    let rest = length - LONG;
    for (; rest >= 255; rest -= 255) output[written++] = 255;
    output[written++] = rest;
  };
  const writeLiterals = (end: number, matchCode: number): void => {
    output[written++] = (Math.min(end - anchor, LONG) << 4) | Math.min(matchCode, LONG);
    writeLength(end - anchor);
    while (anchor < end) output[written++] = view.getUint8(anchor++);
  };

  for (let at = 1; at + NO_MATCH_ZONE <= bytes.length; ) {
    const word = view.getInt32(at, true);
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
    const distance = at - (lastSeenAt[slot] ?? 0);
    lastSeenAt[slot] = at;
    if (distance > MAX_DISTANCE || view.getInt32(at - distance, true) !== word) {
      // Strides grow over data that does not compress.
      at += 1 + ((at - anchor) >> 6);
      continue;
    }
    let end = at + MIN_MATCH;
    while (end < bytes.length - LAST_LITERALS && bytes[end] === bytes[end - distance]) end++;
    writeLiterals(at, end - at - MIN_MATCH);
    output[written++] = distance & 255;
    output[written++] = distance >> 8;
    writeLength(end - at - MIN_MATCH);
    at = anchor = end;
  }
  writeLiterals(bytes.length, 0);
  return output.subarray(0, written);
}

/** Reads one raw LZ4 block. Throws if it is damaged, or holds more than `maxBytes`. */
export function decompress(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const length = expand(bytes, undefined);
  if (length > maxBytes) throw tooLarge('LZ4', maxBytes);
  const output = new Uint8Array(length);
  expand(bytes, output);
  return output;
}

/** Checks a block and returns its length, which it does not state. With `output`, it also fills that. */
function expand(bytes: Uint8Array, output: Uint8Array | undefined): number {
  let at = 0;
  let written = 0;
  const next = (): number => {
    const byte = bytes[at++];
    if (byte === undefined) throw damaged('LZ4', 'it is cut short');
    return byte;
  };
  const readLength = (code: number): number => {
    let length = code;
    for (let byte = code === LONG ? 255 : 0; byte === 255; length += byte) byte = next();
    return length;
  };
  for (;;) {
    const token = next();
    const literals = readLength(token >> 4);
    if (output) for (let n = 0; n < literals; n++) output[written + n] = bytes[at + n] ?? 0;
    at += literals;
    written += literals;
    if (at === bytes.length) return written;
    const distance = next() | (next() << 8);
    if (distance === 0 || distance > written) throw damaged('LZ4', 'a match points outside the block');
    const end = written + readLength(token & LONG) + MIN_MATCH;
    if (output) for (let n = written; n < end; n++) output[n] = output[n - distance] ?? 0;
    written = end;
  }
}
