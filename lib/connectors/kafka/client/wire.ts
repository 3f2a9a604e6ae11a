/** Below this, a loop is quicker than a call that copies. */
const MIN_COPIED_BYTES = 32;

/** Reads Kafka's primitive types. In a "flexible" message, lengths are varints and structures end in tagged fields. */
export class WireReader {
  at = 0;
  readonly #bytes: Buffer;
  readonly #isFlexible: boolean;

  constructor(bytes: Buffer, isFlexible = false) {
    this.#bytes = bytes;
    this.#isFlexible = isFlexible;
  }

  int8(): number {
    return this.#bytes.readInt8(this.skip(1));
  }

  int16(): number {
    return this.#bytes.readInt16BE(this.skip(2));
  }

  int32(): number {
    return this.#bytes.readInt32BE(this.skip(4));
  }

  /** Exact up to 2^53, which offsets, producer ids and times in milliseconds do not reach. */
  int64(): number {
    return this.int32() * 2 ** 32 + (this.int32() >>> 0);
  }

  unsignedVarint(): number {
    let value = 0;
    for (let weight = 1; ; weight *= 128) {
      const byte = this.#bytes[this.at++];
      if (byte === undefined) throw cutShort();
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
  }

  varint(): number {
    const zigzag = this.unsignedVarint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  /** A view, not a copy. */
  take(length: number): Buffer {
    return this.#bytes.subarray(this.skip(length), this.at);
  }

  /** Null reads as empty. */
  string(): string {
    return this.take(Math.max(0, this.#isFlexible ? this.unsignedVarint() - 1 : this.int16())).toString();
  }

  /** Null reads as empty. */
  bytes(): Buffer {
    return this.take(this.#count());
  }

  varintBytes(): Buffer | null {
    const length = this.varint();
    return length < 0 ? null : this.take(length);
  }

  /** An array of structures. Null reads as empty. */
  structs<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let left = this.#count(); left > 0; left--) {
      items.push(read());
      this.skipTags();
    }
    return items;
  }

  skipInt32s(): void {
    this.skip(this.#count() * 4);
  }

  skipTags(): void {
    for (let left = this.#isFlexible ? this.unsignedVarint() : 0; left > 0; left--) {
      this.unsignedVarint();
      this.skip(this.unsignedVarint());
    }
  }

  /** Returns where the skipped bytes start. */
  skip(length: number): number {
    const start = this.at;
    if (length < 0 || start + length > this.#bytes.length) throw cutShort();
    this.at += length;
    return start;
  }

  #count(): number {
    return Math.max(0, this.#isFlexible ? this.unsignedVarint() - 1 : this.int32());
  }
}

/** The counterpart of `WireReader`. */
export class WireWriter {
  #bytes: Buffer;
  #length = 0;
  readonly #shared: { readonly at: number; readonly value: Uint8Array }[] = [];
  readonly #isFlexible: boolean;

  constructor(isFlexible = false, expectedBytes = 256) {
    this.#isFlexible = isFlexible;
    this.#bytes = Buffer.allocUnsafe(expectedBytes);
  }

  /** How many bytes have been written. */
  get length(): number {
    return this.#length;
  }

  int8(value: number): this {
    this.#length = this.#room(1).writeInt8(value, this.#length);
    return this;
  }

  int16(value: number): this {
    this.#length = this.#room(2).writeInt16BE(value, this.#length);
    return this;
  }

  int32(value: number): this {
    this.#length = this.#room(4).writeInt32BE(value, this.#length);
    return this;
  }

  int64(value: number): this {
    this.#length = this.#room(8).writeBigInt64BE(BigInt(value), this.#length);
    return this;
  }

  /** For 32-bit values. */
  varint(value: number): this {
    return this.#unsignedVarint((value << 1) ^ (value >> 31));
  }

  /** Writes text or bytes with no length before them. `length` is in bytes. */
  raw(value: string | Uint8Array, length: number): this {
    const bytes = this.#room(length);
    if (typeof value === 'string') bytes.write(value, this.#length);
    else bytes.set(value, this.#length);
    this.#length += length;
    return this;
  }

  /** As `raw`, for part of a buffer. */
  copy(source: Buffer, start: number, length: number): this {
    const bytes = this.#room(length);
    const first = this.#length;
    if (length >= MIN_COPIED_BYTES) source.copy(bytes, first, start, start + length);
    else for (let at = 0; at < length; at++) bytes[first + at] = source[start + at] ?? 0;
    this.#length += length;
    return this;
  }

  string(value: string): this {
    const length = Buffer.byteLength(value);
    return (this.#isFlexible ? this.count(length) : this.int16(length)).raw(value, length);
  }

  bytes(value: Uint8Array): this {
    return this.count(value.length).raw(value, value.length);
  }

  /** As `bytes`, with no copy: only `parts` has them, and they must not change until they are sent. */
  sharedBytes(value: Uint8Array): this {
    this.count(value.length);
    this.#shared.push({ at: this.#length, value });
    return this;
  }

  /** The length of an array, or -1 for null. */
  count(length: number): this {
    return this.#isFlexible ? this.#unsignedVarint(length + 1) : this.int32(length);
  }

  structs<T>(items: readonly T[], write: (item: T) => void): this {
    this.count(items.length);
    for (const item of items) {
      write(item);
      this.noTags();
    }
    return this;
  }

  noTags(): this {
    return this.#isFlexible ? this.int8(0) : this;
  }

  truncate(length: number): void {
    this.#length = length;
  }

  parts(): Uint8Array[] {
    const own = (index: number): Buffer => this.finish().subarray(this.#shared[index - 1]?.at, this.#shared[index]?.at);
    return [...this.#shared.flatMap(({ value }, index) => [own(index), value]), own(this.#shared.length)];
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  #unsignedVarint(value: number): this {
    const bytes = this.#room(5);
    let rest = value >>> 0;
    for (; rest >= 0x80; rest >>>= 7) bytes[this.#length++] = (rest & 0x7f) | 0x80;
    bytes[this.#length++] = rest;
    return this;
  }

  #room(extra: number): Buffer {
    if (this.#length + extra > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.#bytes.length * 2, this.#length + extra + 256));
      this.#bytes.copy(larger, 0, 0, this.#length);
      this.#bytes = larger;
    }
    return this.#bytes;
  }
}

function cutShort(): RangeError {
  return new RangeError('a Kafka message is shorter than its lengths say');
}
