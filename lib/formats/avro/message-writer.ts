import { MillraceError } from '../../core/errors.ts';
import type { DataType } from '../../core/types.ts';
import { avroEncoder, avroSchemaOf } from './encoder.ts';
import { FRAME_BYTES } from './message-reader.ts';
import type { RegistryContext, SchemaRegistry } from './registry.ts';

/** Writes values of one type in Confluent's wire format. */
export class AvroMessageWriter {
  readonly #registry: SchemaRegistry;
  readonly #schema: string;
  readonly #mayRegister: boolean;
  readonly #encode: ReturnType<typeof avroEncoder>;
  /** By subject. */
  readonly #frames = new Map<string, Buffer>();

  constructor(registry: SchemaRegistry, type: DataType, recordName: string, mayRegister: boolean) {
    this.#registry = registry;
    this.#schema = JSON.stringify(avroSchemaOf(type, recordName));
    this.#mayRegister = mayRegister;
    this.#encode = avroEncoder(type);
  }

  /** Gets the schema's id under a subject, once. Call it before `encode`. */
  async prepare(subject: string, context: RegistryContext): Promise<void> {
    if (this.#frames.has(subject)) return;
    const frame = Buffer.alloc(FRAME_BYTES);
    frame.writeInt32BE(await this.#registry.idOf(subject, this.#schema, this.#mayRegister, context), 1);
    this.#frames.set(subject, frame);
  }

  /** Takes a value as a callback sees it. Throws `ValueError`. */
  encode(value: unknown, subject: string): Buffer {
    const frame = this.#frames.get(subject);
    if (!frame) throw new MillraceError('INTERNAL', `The subject ${subject} was not prepared.`);
    return this.#encode(value, frame);
  }
}
