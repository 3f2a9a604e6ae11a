import { identifier, literal } from '../../../batch/sql.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../../../core/types.ts';
import { jsonObjectSql, jsonValueSql, textSql } from '../../../formats/write/json.ts';
import type { SinkOptions } from './options.ts';

/** SQL for a message's key or value. It gives text or bytes, unless `avro` says what it gives. */
export interface PayloadColumn {
  readonly sql: string;
  readonly avro?: DataType;
}

/** How a row becomes a message. */
export interface MessageColumns {
  readonly value: PayloadColumn;
  readonly key: PayloadColumn | undefined;
  /** Gives a list of structs with `key` and `value`. */
  readonly headersSql: string | undefined;
  readonly topicSql: string | undefined;
  readonly partitionSql: string | undefined;
}

const SPARK_COLUMNS = ['key', 'value', 'headers', 'topic', 'partition'];
const INTEGERS: readonly DataType['kind'][] = ['tinyint', 'smallint', 'int', 'bigint'];

export function messageColumns(schema: AnySchema, options: SinkOptions): MessageColumns {
  const owner = `kafka sink ${options.name}`;
  const mismatch = (problem: string): MillraceError => new MillraceError('SINK_MISMATCH', `${owner}: ${problem}`);
  const value =
    options.value === undefined
      ? sparkValue(schema, options, mismatch)
      : schema.require(options.value, `${owner}, value`);
  // Beside a column named "value", the others are found by name as in Spark.
  const find = (given: string | undefined, usual: string): Field | undefined => {
    if (given !== undefined) return schema.require(given, `${owner}, ${usual}`);
    return value?.name.toLowerCase() === 'value' ? schema.find(usual) : undefined;
  };
  const [key, headers] = [find(options.key, 'key'), find(options.headers, 'headers')];
  const topic = options.topic === undefined ? find(options.topicColumn, 'topic') : undefined;
  const partition = find(options.partition, 'partition');
  if (options.topic === undefined && topic?.type.kind !== 'string') {
    throw mismatch('give topic, or name a STRING column in topicColumn.');
  }
  if (partition && !INTEGERS.includes(partition.type.kind)) {
    throw mismatch(`the partition column "${partition.name}" is ${typeToDdl(partition.type)}. Cast it to INT.`);
  }
  if (options.keyFormat && !key) throw mismatch('keyFormat needs the option key, to name a column.');
  return {
    value: value ? columnPayload(value, options.valueFormat) : rowPayload(schema, options.valueFormat),
    key: key && columnPayload(key, options.keyFormat),
    headersSql: headers && headersSql(headers, mismatch),
    topicSql: topic && identifier(topic.name),
    partitionSql: partition && identifier(partition.name),
  };
}

/** The column that Spark would send as it is, unless that would drop columns that the user may mean to send. */
function sparkValue(
  schema: AnySchema,
  options: SinkOptions,
  mismatch: (problem: string) => MillraceError,
): Field | undefined {
  const value = schema.find('value');
  if (options.valueFormat || (value?.type.kind !== 'string' && value?.type.kind !== 'binary')) return undefined;
  const { key = 'key', headers = 'headers', topicColumn = 'topic', partition = 'partition' } = options;
  const used = ['value', key, headers, topicColumn, partition].map((name) => name.toLowerCase());
  const others = schema.names.filter((name) => !used.includes(name.toLowerCase()));
  if (others.length === 0) return value;
  throw mismatch(
    `the rows have a column "value", and also ${others.map((name) => `"${name}"`).join(', ')}. Set value: 'value' to ` +
      `send only Spark's columns (${SPARK_COLUMNS.join(', ')}), or valueFormat: 'json' to send the whole row.`,
  );
}

function rowPayload({ fields }: AnySchema, format: SinkOptions['valueFormat']): PayloadColumn {
  if (format !== 'avro') return { sql: jsonObjectSql(fields) };
  const members = fields.map(({ name }) => `${literal(name)}: ${identifier(name)}`);
  return { sql: `{${members.join(', ')}}`, avro: { kind: 'struct', fields, nullable: false } };
}

/** Null stays null in every format: as a value, it is a tombstone. */
function columnPayload({ name, type }: Field, format: SinkOptions['valueFormat']): PayloadColumn {
  const sql = identifier(name);
  if (format === 'avro') return { sql, avro: { ...type, nullable: false } };
  if (format === 'json') return { sql: `CASE WHEN ${sql} IS NOT NULL THEN ${jsonValueSql(type, sql)} END` };
  return { sql: plainSql(type, sql) };
}

function plainSql(type: DataType, sql: string): string {
  return type.kind === 'binary' ? sql : textSql(type, sql);
}

function headersSql({ name, type }: Field, mismatch: (problem: string) => MillraceError): string {
  const pair = type.kind === 'array' && type.element.kind === 'struct' ? type.element.fields : [];
  const part = (wanted: string): DataType | undefined =>
    pair.find((field) => field.name.toLowerCase() === wanted)?.type;
  const [key, value] = type.kind === 'map' ? [type.key, type.value] : [part('key'), part('value')];
  if (key?.kind !== 'string' || value === undefined || pair.length > 2) {
    throw mismatch(
      `the headers column "${name}" is ${typeToDdl(type)}. Make it a MAP with STRING keys, or ` +
        'ARRAY<STRUCT<key: STRING, value: BINARY>>.',
    );
  }
  const list = type.kind === 'map' ? `map_entries(${identifier(name)})` : identifier(name);
  const member = (field: string): string => `struct_extract(_mr_header, '${field}')`;
  return `list_transform(${list}, lambda _mr_header: {'key': ${member('key')}, 'value': ${plainSql(value, member('value'))}})`;
}
