import { damaged } from '../errors.ts';
import { BIT_WIDTHS, MAX_RUN, RunKind } from '../spec.ts';
import type { InputStream } from './input-stream.ts';

const MAX_PATCHES = 31;
const MAX_INT64_BITS = 64;

/** 64-bit integers, also seen as their low and high halves, so that most work on them needs no bigint. */
class Int64s {
  readonly values: BigInt64Array;
  readonly halves: Int32Array;

  constructor(capacity: number) {
    this.values = new BigInt64Array(capacity);
    this.halves = new Int32Array(this.values.buffer);
  }

  /** Reads `count` big-endian values of `width` bits into the slots from `first`. */
  unpack(input: InputStream, first: number, count: number, width: number): void {
    let at = input.claim(Math.ceil((count * width) / 8));
    const { block } = input;
    const { halves } = this;
    let spare = 0;
    let spareBits = 0;
    for (let slot = first; slot < first + count; slot++) {
      let low = 0;
      let high = 0;
      for (let wanted = width; wanted > 0; ) {
        if (spareBits === 0) {
          spare = block[at++] ?? 0;
          spareBits = 8;
        }
        const taken = Math.min(wanted, spareBits);
        spareBits -= taken;
        wanted -= taken;
        high = (high << taken) | (low >>> (32 - taken));
        low = (low << taken) | ((spare >> spareBits) & ((1 << taken) - 1));
      }
      halves[2 * slot] = low;
      halves[2 * slot + 1] = high;
    }
  }

  unzigzag(count: number): void {
    const { halves } = this;
    for (let at = 0; at < 2 * count; at += 2) {
      const low = halves[at] ?? 0;
      const high = halves[at + 1] ?? 0;
      const sign = -(low & 1);
      halves[at] = ((low >>> 1) | (high << 31)) ^ sign;
      halves[at + 1] = (high >>> 1) ^ sign;
    }
  }
}

const patches = new Int64s(MAX_PATCHES);

/** Reads integers in either run-length encoding, a run at a time. Arithmetic wraps at 64 bits, as the writers' does. */
export class IntegerReader {
  readonly #input: InputStream;
  readonly #version: 1 | 2;
  readonly #isSigned: boolean;
  readonly #run = new Int64s(MAX_RUN);
  #length = 0;
  #at = 0;

  constructor(input: InputStream, version: 1 | 2, sign: 'signed' | 'unsigned') {
    this.#input = input;
    this.#version = version;
    this.#isSigned = sign === 'signed';
  }

  /** Rounded beyond 2^53, and negative when an unsigned value has its top bit set: check the range. */
  next(): number {
    if (this.#at === this.#length) this.#readRun();
    const { halves } = this.#run;
    const low = halves[2 * this.#at] ?? 0;
    const high = halves[2 * this.#at++ + 1] ?? 0;
    return high === low >> 31 ? low : high * 2 ** 32 + (low >>> 0);
  }

  nextBigint(): bigint {
    if (this.#at === this.#length) this.#readRun();
    return this.#run.values[this.#at++] ?? 0n;
  }

  isFinished(): boolean {
    return this.#at === this.#length && this.#input.isFinished();
  }

  #readRun(): void {
    const header = this.#input.byte();
    this.#length = this.#version === 1 ? this.#version1(header) : this.#version2(header);
    this.#at = 0;
  }

  #version1(header: number): number {
    const { values } = this.#run;
    if (header >= 128) {
      for (let at = 0; at < 256 - header; at++) values[at] = this.#varint();
      return 256 - header;
    }
    const step = BigInt((this.#input.byte() << 24) >> 24);
    return this.#progression(this.#varint(), step, header + 3);
  }

  #version2(header: number): number {
    const kind = header >> 6;
    if (kind === RunKind.shortRepeat) {
      const length = (header & 7) + 3;
      this.#direct(1, (((header >> 3) & 7) + 1) * 8);
      this.#run.values.fill(this.#run.values[0] ?? 0n, 1, length);
      return length;
    }
    const widthCode = (header >> 1) & 31;
    const length = (((header & 1) << 8) | this.#input.byte()) + 1;
    if (kind === RunKind.direct) this.#direct(length, widthOf(widthCode));
    else if (kind === RunKind.patchedBase) this.#patchedBase(length, widthOf(widthCode));
    else this.#delta(length, widthCode);
    return length;
  }

  #direct(length: number, width: number): void {
    this.#run.unpack(this.#input, 0, length, width);
    if (this.#isSigned) this.#run.unzigzag(length);
  }

  #delta(length: number, widthCode: number): void {
    const first = this.#varint();
    const step = unzigzag(readVarint(this.#input, MAX_INT64_BITS));
    this.#progression(first, step, widthCode === 0 ? length : 2);
    if (widthCode === 0) return;
    if (length < 2) throw damaged('a run of deltas has only one value');
    this.#run.unpack(this.#input, 2, length - 2, widthOf(widthCode));
    const { values } = this.#run;
    const sign = step < 0n ? -1n : 1n;
    for (let at = 2; at < length; at++) values[at] = (values[at - 1] ?? 0n) + sign * (values[at] ?? 0n);
  }

  #patchedBase(length: number, width: number): void {
    const [third, fourth] = [this.#input.byte(), this.#input.byte()];
    const base = this.#signAndMagnitude((third >> 5) + 1);
    const [patchWidth, gapWidth, patchCount] = [widthOf(third & 31), (fourth >> 5) + 1, fourth & 31];
    // The specification leaves out that an entry is padded to the next width that has a code.
    const entryWidth = BIT_WIDTHS.find((padded) => padded >= patchWidth + gapWidth);
    if (entryWidth === undefined) throw damaged('a patch is wider than 64 bits');
    this.#run.unpack(this.#input, 0, length, width);
    patches.unpack(this.#input, 0, patchCount, entryWidth);
    const { values } = this.#run;
    let patched = 0;
    for (const entry of patches.values.subarray(0, patchCount)) {
      patched += Number(BigInt.asUintN(64, entry) >> BigInt(patchWidth));
      if (patched >= length) throw damaged('a patch lies outside its run');
      values[patched] = (values[patched] ?? 0n) | (BigInt.asUintN(patchWidth, entry) << BigInt(width));
    }
    for (let at = 0; at < length; at++) values[at] = (values[at] ?? 0n) + base;
  }

  #signAndMagnitude(byteCount: number): bigint {
    const first = this.#input.byte();
    let magnitude = BigInt(first & 0x7f);
    for (let at = 1; at < byteCount; at++) magnitude = (magnitude << 8n) | BigInt(this.#input.byte());
    return first & 0x80 ? -magnitude : magnitude;
  }

  #progression(first: bigint, step: bigint, length: number): number {
    const { values } = this.#run;
    values.fill(first, 0, length);
    if (step !== 0n) for (let at = 1; at < length; at++) values[at] = (values[at - 1] ?? 0n) + step;
    return length;
  }

  #varint(): bigint {
    const value = readVarint(this.#input, MAX_INT64_BITS);
    return this.#isSigned ? unzigzag(value) : value;
  }
}

export function readVarint(input: InputStream, maxBits: number): bigint {
  let small = 0;
  for (let scale = 1; scale < 2 ** 49; scale *= 128) {
    const byte = input.byte();
    small += (byte & 0x7f) * scale;
    if (byte < 128) return BigInt(small);
  }
  let value = BigInt(small);
  for (let shift = 49; shift < maxBits; shift += 7) {
    const byte = input.byte();
    value |= BigInt(byte & 0x7f) << BigInt(shift);
    if (byte < 128) return value;
  }
  throw damaged(`a number is longer than ${maxBits} bits`);
}

export function unzigzag(value: bigint): bigint {
  return (value >> 1n) ^ -(value & 1n);
}

function widthOf(code: number): number {
  return BIT_WIDTHS[code] ?? MAX_INT64_BITS;
}
