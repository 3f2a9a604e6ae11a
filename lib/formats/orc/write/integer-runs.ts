import { BIT_WIDTHS, MAX_RUN, RunKind } from '../spec.ts';
import { OutputStream } from './output-stream.ts';

/** Up to here, a difference of two values stays exact in a double after zigzag encoding. */
const MAX_NARROW = 2 ** 50;

/** Shorter progressions cost more as runs of their own than among their neighbours. */
const MIN_PROGRESSION = 8;
const MAX_SHORT_REPEAT = 10;
const MIN_REPEAT = 3;

/** The widths that the specification does not deprecate. Whole bytes also compress better. */
const WIDTHS = [1, 2, 4, 8, 16, 24, 32, 40, 48, 56];

const scratch = new Float64Array(MAX_RUN);

/** Writes integers in run-length encoding 2. No run spans two calls, so a row group can start after any. */
export class IntegerStream {
  readonly output = new OutputStream();
  readonly #isSigned: boolean;

  constructor(sign: 'signed' | 'unsigned') {
    this.#isSigned = sign === 'signed';
  }

  mark(): void {
    this.output.mark(0);
  }

  /** Takes whole numbers within ±2^50, which are not negative if the stream is unsigned. */
  add(values: Float64Array): void {
    let literalStart = 0;
    for (let at = 0; at < values.length; ) {
      const length = progressionLength(values, at);
      if (length >= MIN_PROGRESSION || length === values.length) {
        this.#literals(values.subarray(literalStart, at));
        this.#progression(values.subarray(at, at + length));
        at += length;
        literalStart = at;
      } else {
        at += Math.max(1, length - 1);
      }
    }
    this.#literals(values.subarray(literalStart));
  }

  /** Takes any 64-bit integers. In an unsigned stream, a negative one is written as its two's complement. */
  addBigints(values: readonly bigint[]): void {
    const least = this.#isSigned ? -MAX_NARROW : 0;
    const numbers = new Float64Array(values.length);
    let isNarrow = true;
    for (let at = 0; at < values.length && isNarrow; at++) {
      const number = Number(values[at]);
      numbers[at] = number;
      isNarrow = number >= least && number <= MAX_NARROW;
    }
    if (isNarrow) this.add(numbers);
    else for (let at = 0; at < values.length; at += MAX_RUN) this.#wide(values.slice(at, at + MAX_RUN));
  }

  #wide(values: readonly bigint[]): void {
    const { output } = this;
    this.#header(RunKind.direct, 64, values.length);
    const buffer = output.reserve(8 * values.length);
    for (const value of values) {
      const stored = this.#isSigned ? zigzagBigint(value) : BigInt.asUintN(64, value);
      output.length = buffer.writeBigUInt64BE(stored, output.length);
    }
  }

  #progression(values: Float64Array): void {
    const first = values[0] ?? 0;
    const step = (values[1] ?? first) - first;
    if (values.length < MIN_REPEAT) {
      this.#direct(values);
    } else if (step === 0 && values.length <= MAX_SHORT_REPEAT) {
      scratch[0] = this.#stored(first);
      const width = Math.max(8, widthFor(scratch[0]));
      this.output.byte(((width / 8 - 1) << 3) | (values.length - MIN_REPEAT));
      this.#pack(1, width);
    } else {
      this.#deltaStart(0, values.length, first, step);
    }
  }

  #literals(values: Float64Array): void {
    for (let at = 0; at < values.length; at += MAX_RUN) {
      const run = values.subarray(at, at + MAX_RUN);
      if (!this.#tryDeltas(run)) this.#direct(run);
    }
  }

  /** Deltas have no signs: the first, which must not be zero, gives the direction of all. */
  #tryDeltas(values: Float64Array): boolean {
    const first = values[0] ?? 0;
    const step = (values[1] ?? first) - first;
    if (values.length < MIN_REPEAT || step === 0) return false;
    let largest = 0;
    for (let at = 2; at < values.length; at++) {
      const delta = ((values[at] ?? 0) - (values[at - 1] ?? 0)) * Math.sign(step);
      if (delta < 0) return false;
      scratch[at - 2] = delta;
      largest = Math.max(largest, delta);
    }
    // The code for one bit means "no deltas follow" here.
    const width = Math.max(2, widthFor(largest));
    this.#deltaStart(width, values.length, first, step);
    this.#pack(values.length - 2, width);
    return true;
  }

  #deltaStart(width: number, length: number, first: number, step: number): void {
    this.#header(RunKind.delta, width, length);
    this.output.varint(this.#stored(first));
    this.output.varint(zigzag(step));
  }

  #direct(values: Float64Array): void {
    let largest = 0;
    for (let at = 0; at < values.length; at++) {
      const stored = this.#stored(values[at] ?? 0);
      scratch[at] = stored;
      if (stored > largest) largest = stored;
    }
    const width = widthFor(largest);
    this.#header(RunKind.direct, width, values.length);
    this.#pack(values.length, width);
  }

  #header(kind: number, width: number, length: number): void {
    const widthCode = width === 0 ? 0 : BIT_WIDTHS.indexOf(width);
    this.output.byte((kind << 6) | (widthCode << 1) | ((length - 1) >> 8));
    this.output.byte((length - 1) & 0xff);
  }

  /** Writes the first `count` of `scratch`, big-endian. */
  #pack(count: number, width: number): void {
    const byteCount = Math.ceil((count * width) / 8);
    const buffer = this.output.reserve(byteCount);
    let to = this.output.length;
    this.output.length += byteCount;
    for (let at = 0; at < count; ) {
      if (width < 8) {
        let byte = 0;
        for (let shift = 8 - width; shift >= 0 && at < count; shift -= width) byte |= (scratch[at++] ?? 0) << shift;
        buffer[to++] = byte;
      } else {
        const value = scratch[at++] ?? 0;
        for (let shift = width - 8; shift >= 32; shift -= 8) buffer[to++] = (value / 2 ** 32) >>> (shift - 32);
        for (let shift = Math.min(24, width - 8); shift >= 0; shift -= 8) buffer[to++] = value >>> shift;
      }
    }
  }

  #stored(value: number): number {
    return this.#isSigned ? zigzag(value) : value;
  }
}

/** How many values from `start` differ by one step, up to a run's length. */
function progressionLength(values: Float64Array, start: number): number {
  const end = Math.min(values.length, start + MAX_RUN);
  if (end - start < 2) return 1;
  const step = (values[start + 1] ?? 0) - (values[start] ?? 0);
  let at = start + 2;
  while (at < end && (values[at] ?? 0) - (values[at - 1] ?? 0) === step) at++;
  return at - start;
}

function widthFor(value: number): number {
  return WIDTHS.find((width) => value < 2 ** width) ?? 64;
}

function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

export function zigzagBigint(value: bigint): bigint {
  return value < 0n ? -2n * value - 1n : 2n * value;
}
