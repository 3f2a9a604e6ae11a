import type { InputStream } from './input-stream.ts';

/** Reads run-length encoded bytes. */
export class ByteReader {
  readonly #input: InputStream;
  #left = 0;
  #repeated: number | undefined;

  constructor(input: InputStream) {
    this.#input = input;
  }

  next(): number {
    if (this.#left === 0) {
      const header = this.#input.byte();
      this.#left = header < 128 ? header + 3 : 256 - header;
      this.#repeated = header < 128 ? this.#input.byte() : undefined;
    }
    this.#left--;
    return this.#repeated ?? this.#input.byte();
  }

  isFinished(): boolean {
    return this.#left === 0 && this.#input.isFinished();
  }
}

/** Reads booleans, which are the bits of run-length encoded bytes, highest first. */
export class BooleanReader {
  readonly #bytes: ByteReader;
  #byte = 0;
  #bitsLeft = 0;

  constructor(input: InputStream) {
    this.#bytes = new ByteReader(input);
  }

  next(): boolean {
    if (this.#bitsLeft === 0) {
      this.#byte = this.#bytes.next();
      this.#bitsLeft = 8;
    }
    return ((this.#byte >> --this.#bitsLeft) & 1) === 1;
  }

  isFinished(): boolean {
    return this.#bytes.isFinished();
  }
}
