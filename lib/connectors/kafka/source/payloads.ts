import type { PushedSchema, SourceContext } from '../../../contracts/source.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Field } from '../../../core/types.ts';
import { avroDecoder } from '../../../formats/avro/decoder.ts';
import { AvroMessageReader, FRAME_BYTES } from '../../../formats/avro/message-reader.ts';
import type { SchemaRegistry } from '../../../formats/avro/registry.ts';
import { parseAvroSchema } from '../../../formats/avro/schema.ts';
import { jsonDecoder, textDecoder } from '../../../formats/read/json.ts';
import { recordText } from '../../../formats/read/record-text.ts';
import type { KafkaRecord } from '../client/batch-reader.ts';
import type { SourceOptions } from './options.ts';

/** Turns a record's key, or its value, into cells. */
export interface PayloadDecoder {
  /** Fetches what decoding these records needs. */
  prepare?(records: readonly KafkaRecord[], context: SourceContext): Promise<void>;
  /** Throws `ValueError`. */
  decode(bytes: Buffer, record: KafkaRecord): Cell[];
}

type Part = 'key' | 'value';

export const OPEN_BRACE = 0x7b;

export function payloadDecoder(
  part: Part,
  fields: readonly Field[],
  options: SourceOptions,
  registry: SchemaRegistry | undefined,
): PayloadDecoder {
  const format = (part === 'key' ? options.keyFormat : options.valueFormat) ?? 'json';
  if (format === 'text') return plainDecoder(part, fields, options);
  const decodeJson = jsonDecoder(fields, options);
  if (format === 'json') return { decode: (bytes) => decodeJson(unframedJson(bytes)) };
  const avro: PayloadDecoder =
    registry && (part === 'key' || options.avroSchema === undefined)
      ? registryDecoder(part, new AvroMessageReader(registry, fields, options))
      : { decode: avroDecoder(parseAvroSchema(options.avroSchema ?? '', 'kafka source: avroSchema'), fields, options) };
  return {
    prepare: async (records, context) =>
      avro.prepare?.(
        records.filter((record) => !isJsonByLambda(record, part)),
        context,
      ),
    decode: (bytes, record) => (isJsonByLambda(record, part) ? decodeJson(bytes) : avro.decode(bytes, record)),
  };
}

/** An event does not say whether Lambda has turned Avro into JSON, but Avro is never a JSON object with a member. */
function isJsonByLambda(record: KafkaRecord, part: Part): boolean {
  const bytes = record[part];
  if (pushedSchemaOf(record, part) === undefined || bytes?.[0] !== OPEN_BRACE) return false;
  try {
    return Object.keys(JSON.parse(bytes.toString())).length > 0;
  } catch {
    return false;
  }
}

function pushedSchemaOf(record: KafkaRecord, part: Part): PushedSchema | undefined {
  return part === 'key' ? record.keySchema : record.valueSchema;
}

/** Confluent's JSON Schema serializer puts a zero and a schema's id before the JSON. */
export function unframedJson(bytes: Buffer): Buffer {
  return bytes[0] === 0 && bytes[FRAME_BYTES] === OPEN_BRACE ? bytes.subarray(FRAME_BYTES) : bytes;
}

function plainDecoder(part: Part, [field, ...others]: readonly Field[], options: SourceOptions): PayloadDecoder {
  if (!field || others.length > 0) {
    throw new MillraceError('INVALID_OPTION', `kafka source: the ${part}Format text needs a schema of one column.`);
  }
  if (field.type.kind === 'binary') return { decode: (bytes) => [bytes] };
  const decode = textDecoder(field.type, options);
  return {
    decode(bytes) {
      try {
        return [decode(recordText(bytes))];
      } catch (error) {
        throw error instanceof ValueError ? error.within(field.name) : error;
      }
    },
  };
}

function registryDecoder(part: Part, reader: AvroMessageReader): PayloadDecoder {
  const pushedId = (record: KafkaRecord): number | undefined => registryIdOf(pushedSchemaOf(record, part));
  return {
    prepare: (records, context) =>
      reader.prepare(
        records.flatMap((record) => {
          const bytes = record[part];
          return bytes === null ? [] : [{ bytes, schemaId: pushedId(record) }];
        }),
        context,
      ),
    decode: (bytes, record) => reader.decode({ bytes, schemaId: pushedId(record) }),
  };
}

/** With the event format SOURCE, Lambda takes the schema's id off the front and gives it beside the bytes. */
function registryIdOf(schema: PushedSchema | undefined): number | undefined {
  if (schema === undefined) return undefined;
  if (schema.dataFormat.toUpperCase() === 'AVRO' && /^\d+$/.test(schema.schemaId)) return Number(schema.schemaId);
  throw new MillraceError(
    'INVALID_EVENT',
    `kafka source: the trigger gave ${schema.dataFormat} with the schema ${schema.schemaId}, which is not Avro from a ` +
      "Confluent registry. Set the trigger's event record format to JSON, or give avroSchema.",
  );
}
