import { ValueError } from '../../core/cells.ts';
import { recordText } from '../read/record-text.ts';
import type { AvroType } from './schema.ts';

/** Seven bytes of a varint still fit a number exactly. */
const EXACT_WEIGHT = 2 ** 49;
const MAX_SKIPPED_DEPTH = 256;
/** Nulls and empty records take no bytes, so a message's length alone does not bound how many it claims to hold. */
const MAX_VALUES_WITHOUT_BYTES = 100_000;

/**
 * Reads Avro's binary encoding, and throws `ValueError` at anything that breaks it. The usual library, avsc, would
 * replace bytes that are not UTF-8, wrap an int that overflows, and loop for as long as a damaged count says.
 */
export class AvroInput {
  readonly #bytes: Buffer;
  #at = 0;
  #itemsLeft: number;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#itemsLeft = bytes.length + MAX_VALUES_WITHOUT_BYTES;
  }

  boolean(): boolean {
    const byte = this.#byte();
    if (byte > 1) throw damaged('a boolean is neither 0 nor 1');
    return byte === 1;
  }

  /** A number where that is exact, since most are small and a bigint is slow. */
  long(): number | bigint {
    let zigzag = 0;
    for (let weight = 1; weight < EXACT_WEIGHT; weight *= 128) {
      const byte = this.#byte();
      zigzag += (byte & 0x7f) * weight;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    let wide = BigInt(zigzag);
    for (let shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.#byte();
      wide |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80 && wide >> 64n === 0n) return (wide >> 1n) ^ -(wide & 1n);
    }
    throw damaged('a long has more than 64 bits');
  }

  int(): number {
    const value = this.long();
    if (typeof value === 'number' && (value | 0) === value) return value;
    throw damaged('an int has more than 32 bits');
  }

  float(): number {
    return this.#bytes.readFloatLE(this.#advance(4));
  }

  double(): number {
    return this.#bytes.readDoubleLE(this.#advance(8));
  }

  fixed(size: number): Buffer {
    return this.#bytes.subarray(this.#advance(size), this.#at);
  }

  bytes(): Buffer {
    return this.fixed(this.int());
  }

  string(): string {
    return recordText(this.bytes());
  }

  /** Reads the index of a union's branch or an enum's symbol. */
  choice<T>(options: readonly T[]): T {
    const chosen = options[this.int()];
    if (chosen === undefined) throw damaged('a union or an enum has no such choice');
    return chosen;
  }

  /** Calls `read` for each item of an array or a map. */
  items(read: () => void): void {
    for (let count = this.int(); count !== 0; count = this.int()) {
      if (count < 0) this.long(); // the block's size in bytes
      this.#itemsLeft -= Math.abs(count);
      if (this.#itemsLeft < 0) throw damaged('it claims more items than it can hold');
      for (let left = Math.abs(count); left > 0; left--) read();
    }
  }

  skip(type: AvroType, depth = 0): void {
    if (depth > MAX_SKIPPED_DEPTH) throw new ValueError(`the record is nested more than ${MAX_SKIPPED_DEPTH} deep`);
    switch (type.kind) {
      case 'null':
        break;
      case 'boolean':
      case 'int':
      case 'long':
      case 'enum':
        this.long();
        break;
      case 'float':
      case 'double':
        this.#advance(type.kind === 'float' ? 4 : 8);
        break;
      case 'bytes':
      case 'string':
      case 'fixed':
        this.#advance(type.kind === 'fixed' ? type.size : this.int());
        break;
      case 'union':
        this.skip(this.choice(type.branches), depth + 1);
        break;
      case 'record':
        for (const field of type.fields) this.skip(field.type, depth + 1);
        break;
      default:
        this.items(() => {
          if (type.kind === 'map') this.#advance(this.int());
          this.skip(type.kind === 'map' ? type.values : type.items, depth + 1);
        });
    }
  }

  end(): void {
    if (this.#at < this.#bytes.length) throw damaged(`${this.#bytes.length - this.#at} bytes follow its end`);
  }

  #byte(): number {
    return this.#bytes[this.#advance(1)] ?? 0;
  }

  #advance(length: number): number {
    if (length < 0 || this.#at + length > this.#bytes.length) throw damaged('it is cut short');
    this.#at += length;
    return this.#at - length;
  }
}

function damaged(reason: string): ValueError {
  return new ValueError(`the bytes do not match their Avro schema: ${reason}`);
}
