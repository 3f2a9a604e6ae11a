import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { damaged } from './errors.ts';

type FieldValue = number | Uint8Array;

/** A parsed protobuf message. A field that is absent reads as zero or as empty. */
export class Message {
  readonly #name: string;
  readonly #fields = new Map<number, FieldValue[]>();

  /** `name` is what errors call it, such as "the footer". */
  constructor(bytes: Uint8Array, name: string) {
    this.#name = name;
    this.#parse(bytes, (reader) => {
      const [field, wireType] = reader.tag();
      const values = this.#fields.get(field) ?? [];
      if (wireType === WireType.Varint) values.push(Number(reader.uint64()));
      else if (wireType === WireType.LengthDelimited) values.push(reader.bytes());
      else reader.skip(wireType, field);
      if (values.length === 1) this.#fields.set(field, values);
    });
  }

  has(field: number): boolean {
    return this.#fields.has(field);
  }

  number(field: number): number {
    const value = this.#fields.get(field)?.at(-1) ?? 0;
    if (typeof value !== 'number' || !Number.isSafeInteger(value)) throw this.#malformed();
    return value;
  }

  /** A repeated field of small numbers, packed or not. */
  numbers(field: number): number[] {
    const numbers: number[] = [];
    for (const value of this.#fields.get(field) ?? []) {
      if (typeof value === 'number') numbers.push(value);
      else this.#parse(value, (reader) => numbers.push(reader.uint32()));
    }
    return numbers;
  }

  text(field: number): string {
    return this.texts(field).at(-1) ?? '';
  }

  texts(field: number): string[] {
    return this.#blobs(field).map((bytes) => Buffer.from(bytes).toString());
  }

  messages(field: number): Message[] {
    return this.#blobs(field).map((bytes) => new Message(bytes, this.#name));
  }

  #blobs(field: number): Uint8Array[] {
    const values = this.#fields.get(field) ?? [];
    if (!values.every((value) => typeof value !== 'number')) throw this.#malformed();
    return values;
  }

  #parse(bytes: Uint8Array, step: (reader: BinaryReader) => void): void {
    try {
      for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) step(reader);
    } catch (error) {
      throw this.#malformed(error);
    }
  }

  #malformed(cause?: unknown): Error {
    return damaged(`${this.#name} cannot be parsed`, cause);
  }
}

/** Builds a protobuf message. An undefined value leaves its field out. */
export class MessageBuilder {
  readonly #writer = new BinaryWriter();

  unsigned(field: number, value: number | bigint | undefined): this {
    if (value !== undefined) this.#writer.tag(field, WireType.Varint).uint64(value);
    return this;
  }

  signed(field: number, value: number | bigint | undefined): this {
    if (value !== undefined) this.#writer.tag(field, WireType.Varint).sint64(value);
    return this;
  }

  double(field: number, value: number | undefined): this {
    if (value !== undefined) this.#writer.tag(field, WireType.Bit64).double(value);
    return this;
  }

  text(field: number, ...values: readonly (string | undefined)[]): this {
    for (const value of values) {
      if (value !== undefined) this.#writer.tag(field, WireType.LengthDelimited).string(value);
    }
    return this;
  }

  packed(field: number, values: readonly number[]): this {
    if (values.length === 0) return this;
    this.#writer.tag(field, WireType.LengthDelimited).fork();
    for (const value of values) this.#writer.uint64(value);
    this.#writer.join();
    return this;
  }

  messages(field: number, messages: readonly Uint8Array[]): this {
    for (const message of messages) this.#writer.tag(field, WireType.LengthDelimited).bytes(message);
    return this;
  }

  finish(): Uint8Array {
    return this.#writer.finish();
  }
}
