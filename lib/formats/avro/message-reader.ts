import { type Cell, ValueError } from '../../core/cells.ts';
import { mapConcurrently } from '../../core/settle.ts';
import type { Field } from '../../core/types.ts';
import type { ValueOptions } from '../read/json.ts';
import { avroDecoder } from './decoder.ts';
import type { RegistryContext, SchemaRegistry } from './registry.ts';

/** Confluent's wire format starts with a zero and a schema's id in four bytes. */
export const FRAME_BYTES = 5;

export interface AvroMessage {
  readonly bytes: Buffer;
  /** Set when the id has been taken off the front already. */
  readonly schemaId?: number;
}

const CONCURRENT_LOOKUPS = 8;

/** Reads messages in Confluent's wire format, each with the schema that it was written with. */
export class AvroMessageReader {
  readonly #registry: SchemaRegistry;
  readonly #fields: readonly Field[];
  readonly #options: ValueOptions;
  /** A schema never changes under its id. */
  readonly #decoders = new Map<number, (bytes: Buffer) => Cell[]>();
  /** Why an id had no schema when it was last asked for. It may get one, so it is asked for each time. */
  readonly #problems = new Map<number, string>();

  constructor(registry: SchemaRegistry, fields: readonly Field[], options: ValueOptions) {
    this.#registry = registry;
    this.#fields = fields;
    this.#options = options;
  }

  /** Fetches the schemas of these messages. Call it before `decode`. */
  async prepare(messages: readonly AvroMessage[], context: RegistryContext): Promise<void> {
    const ids = [...new Set(messages.map(idOf))]
      .filter((id) => id !== undefined)
      .filter((id) => !this.#decoders.has(id));
    await mapConcurrently(ids, CONCURRENT_LOOKUPS, async (id) => {
      const found = await this.#registry.schemaById(id, context);
      if (typeof found === 'string') this.#problems.set(id, found);
      else this.#decoders.set(id, avroDecoder(found, this.#fields, this.#options));
    });
  }

  /** Throws `ValueError`. */
  decode(message: AvroMessage): Cell[] {
    const id = idOf(message);
    if (id === undefined)
      throw new ValueError("it does not start as Confluent's Avro does, with a zero and a schema's id");
    const decode = this.#decoders.get(id);
    if (!decode) throw new ValueError(this.#problems.get(id) ?? `schema ${id} was not fetched`);
    return decode(message.schemaId === undefined ? message.bytes.subarray(FRAME_BYTES) : message.bytes);
  }
}

function idOf({ bytes, schemaId }: AvroMessage): number | undefined {
  if (schemaId !== undefined) return schemaId;
  const id = bytes.length >= FRAME_BYTES && bytes[0] === 0 ? bytes.readInt32BE(1) : -1;
  return id < 0 ? undefined : id;
}
