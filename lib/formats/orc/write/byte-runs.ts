import { OutputStream } from './output-stream.ts';

const MIN_REPEAT = 3;
const MAX_REPEAT = 130;
const MAX_LITERALS = 128;

export function writeByteRuns(output: OutputStream, bytes: Uint8Array): void {
  let literalStart = 0;
  const flushLiterals = (end: number): void => {
    for (let at = literalStart; at < end; at += MAX_LITERALS) {
      const literals = bytes.subarray(at, Math.min(end, at + MAX_LITERALS));
      output.byte(256 - literals.length);
      output.bytes(literals);
    }
  };
  for (let at = 0; at < bytes.length; ) {
    let count = 1;
    while (count < MAX_REPEAT && at + count < bytes.length && bytes[at + count] === bytes[at]) count++;
    if (count >= MIN_REPEAT) {
      flushLiterals(at);
      output.byte(count - MIN_REPEAT);
      output.byte(bytes[at] ?? 0);
      literalStart = at + count;
    }
    at += count;
  }
  flushLiterals(bytes.length);
}

/** Gathers a stripe's booleans. They are encoded at its end, since two row groups may share a byte. */
export class BooleanStream {
  readonly #packed = new OutputStream();
  readonly #groupStarts: { readonly byte: number; readonly bit: number }[] = [];
  #pending = 0;
  #pendingBits = 0;

  get length(): number {
    return this.#packed.length;
  }

  add(value: boolean): void {
    this.#pending = (this.#pending << 1) | (value ? 1 : 0);
    if (++this.#pendingBits < 8) return;
    this.#packed.byte(this.#pending);
    this.#pending = 0;
    this.#pendingBits = 0;
  }

  addTrue(count: number): void {
    let left = count;
    for (; left > 0 && this.#pendingBits > 0; left--) this.add(true);
    for (; left >= 8; left -= 8) this.#packed.byte(0xff);
    for (; left > 0; left--) this.add(true);
  }

  mark(): void {
    this.#groupStarts.push({ byte: this.#packed.length, bit: this.#pendingBits });
  }

  encode(): OutputStream {
    while (this.#pendingBits > 0) this.add(false);
    const output = new OutputStream();
    this.#groupStarts.forEach(({ byte, bit }, group) => {
      output.mark(0, bit);
      writeByteRuns(output, this.#packed.view().subarray(byte, this.#groupStarts[group + 1]?.byte));
    });
    return output;
  }
}
