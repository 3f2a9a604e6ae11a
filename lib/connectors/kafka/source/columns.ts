import { type Cell, ValueError } from '../../../core/cells.ts';
import { MillraceError } from '../../../core/errors.ts';
import { type AnySchema, Schema } from '../../../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../../../core/types.ts';
import type { KafkaRecord } from '../client/batch-reader.ts';
import type { MetadataName, SourceOptions } from './options.ts';

interface RecordPart {
  readonly type: DataType;
  readonly cell: (record: KafkaRecord) => Cell;
}

/** The columns of a source's rows, in this order: the value's, the key's, the delete column, the record's own parts. */
export interface RowLayout {
  readonly schema: Schema;
  readonly valueFields: readonly Field[];
  /** The places in `keySchema` of the columns that only the key has. */
  readonly keyOnly: readonly number[];
  readonly parts: readonly RecordPart['cell'][];
}

/** The furthest from 1970 that a Date reaches. */
const MAX_TIMESTAMP_MS = 8.64e15;

const BYTES: DataType = { kind: 'binary', nullable: true };
const TEXT: DataType = { kind: 'string', nullable: false };
const INT: DataType = { kind: 'int', nullable: false };
const HEADER: DataType = {
  kind: 'struct',
  nullable: false,
  fields: [
    { name: 'key', type: TEXT },
    { name: 'value', type: BYTES },
  ],
};

const PARTS: Readonly<Record<MetadataName | 'value', RecordPart>> = {
  key: { type: BYTES, cell: (record) => record.key },
  value: { type: BYTES, cell: (record) => record.value },
  topic: { type: TEXT, cell: (record) => record.topic },
  partition: { type: INT, cell: (record) => record.partition },
  offset: { type: { kind: 'bigint', nullable: false }, cell: (record) => BigInt(record.offset) },
  timestamp: { type: { kind: 'timestamp', nullable: false }, cell: timestampCell },
  timestampType: { type: INT, cell: (record) => record.timestampType },
  headers: {
    type: { kind: 'array', element: HEADER, nullable: false },
    cell: (record) => record.headers.map(({ key, value }) => [key, value]),
  },
};

const SPARK_COLUMNS = ['key', 'value', 'topic', 'partition', 'offset', 'timestamp', 'timestampType'] as const;

export function rowLayout(options: SourceOptions): RowLayout {
  const { schema, keySchema, deleteColumn } = options;
  const raw = [...SPARK_COLUMNS, ...(options.includeHeaders ? (['headers'] as const) : [])];
  const parts = schema ? (options.metadataColumns ?? []) : raw.map((name) => [name, name] as const);
  const valueFields = schema?.fields ?? [];
  const keyFields = keySchema?.fields ?? [];
  const taken = [...parts.map(([name]) => name), deleteColumn].find((name) => name && schema?.find(name));
  if (taken) {
    throw invalid(
      `the schema has a column "${taken}" already. Choose another name in metadataColumns or deleteColumn.`,
    );
  }
  const fields: Field[] = [
    ...valueFields.map((field) => (deleteColumn === undefined ? field : inTombstones(field, keySchema))),
    ...keyFields.filter(({ name }) => !schema?.find(name)),
    ...(deleteColumn === undefined
      ? []
      : [{ name: deleteColumn, type: { kind: 'boolean', nullable: false } as const }]),
    ...parts.map(([name, part]) => ({ name, type: PARTS[part].type })),
  ];
  return {
    schema: new Schema(fields),
    valueFields,
    keyOnly: keyFields.flatMap(({ name }, at) => (schema?.find(name) ? [] : [at])),
    parts: parts.map(([, part]) => PARTS[part].cell),
  };
}

/** In a tombstone's row, a column of the value comes from the key, or is null. */
function inTombstones(field: Field, keySchema: AnySchema | undefined): Field {
  const inKey = keySchema?.find(field.name)?.type;
  if (inKey && typeToDdl(inKey) !== typeToDdl(field.type)) {
    throw invalid(`"${field.name}" is ${typeToDdl(field.type)} in schema and ${typeToDdl(inKey)} in keySchema.`);
  }
  return { ...field, type: { ...field.type, nullable: field.type.nullable || (inKey?.nullable ?? true) } };
}

function timestampCell({ timestampMs }: KafkaRecord): Cell {
  if (Math.abs(timestampMs) <= MAX_TIMESTAMP_MS) return BigInt(timestampMs) * 1000n;
  throw new ValueError(`the record's timestamp, ${timestampMs} ms, does not fit TIMESTAMP`);
}

function invalid(problem: string): MillraceError {
  return new MillraceError('INVALID_SCHEMA', `kafka source: ${problem}`);
}
