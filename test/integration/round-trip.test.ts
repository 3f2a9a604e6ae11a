import * as fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { fileSink, fileSource } from '../../lib/connectors/files/index.ts';
import { kafkaSink, kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { mysqlSink, mysqlSource } from '../../lib/connectors/mysql/index.ts';
import { timestampFromMicros, timestampToMicros } from '../../lib/index.ts';
import { queryOf, sourceOf } from '../connectors/memory/run.ts';
import { startRegistry } from '../formats/avro/support.ts';
import { createDatabase, createTopic, tempFolder, uniqueName, useService } from '../services/index.ts';
import { invokeCold } from './whole-helpers.ts';

const RUNS = {
  seed: Number(process.env.ROUND_TRIP_SEED ?? 5),
  numRuns: Number(process.env.ROUND_TRIP_RUNS ?? 3),
  endOnFailure: true,
};
const [FIRST_MICROS, LAST_MICROS] = [-62135596800000000n, 253402300799999999n];
const AWKWARD = [...'"\',;|\\\t\n\r\0 `%_{}[]=-0é😀\u2028\ufeff', 'null', 'NULL', '\\N', 'NaN', '\r\n', 'sep=', '#'];

const text = fc.string({ unit: fc.oneof(fc.constantFrom(...AWKWARD), fc.string({ unit: 'binary', maxLength: 2 })) });
const integer = (bits) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const timestamp = fc.bigInt(FIRST_MICROS, LAST_MICROS).map(timestampFromMicros);

function decimal(precision, scale) {
  const bound = 10n ** BigInt(precision) - 1n;
  const values = fc.bigInt(-bound, bound).map((unscaled) => {
    const [, sign, digits] = /(-?)(.*)/.exec(String(unscaled));
    const padded = digits.padStart(scale + 1, '0');
    return sign + (scale === 0 ? padded : `${padded.slice(0, -scale)}.${padded.slice(-scale)}`);
  });
  return { ddl: `DECIMAL(${precision},${scale})`, values };
}

/** MySQL has no NaN, no infinity and one zero. */
function scalars({ onlyFinite }) {
  const floating = (values) => (onlyFinite ? values.filter((n) => Number.isFinite(n) && !Object.is(n, -0)) : values);
  const special = fc.constantFrom(Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, -0, 0.5);
  return Object.entries({
    BOOLEAN: fc.boolean(),
    TINYINT: integer(8),
    SMALLINT: integer(16),
    INT: integer(32),
    BIGINT: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    FLOAT: floating(fc.oneof(fc.float(), special)),
    DOUBLE: floating(fc.oneof(fc.double(), fc.double({ min: 2 ** 53, max: 1e22 }), special)),
    STRING: text,
    BINARY: fc.uint8Array(),
    DATE: timestamp.map((date) => date.toISOString().slice(0, 10)),
    TIMESTAMP: timestamp,
  })
    .map(([ddl, values]) => ({ ddl, values }))
    .concat(decimal(4, 4), decimal(12, 3), decimal(38, 0), decimal(38, 9));
}

const orNull = ({ values }) => fc.option(values, { freq: 6 });
const fieldsDdl = (types) => types.map(({ ddl }, at) => `c${at} ${ddl}`).join(', ');
const recordOf = (types) => fc.record(Object.fromEntries(types.map((type, at) => [`c${at}`, orNull(type)])));
const structOf = (types) => ({ ddl: `STRUCT<${fieldsDdl(types)}>`, values: recordOf(types) });
const arrayOf = (type) => ({ ddl: `ARRAY<${type.ddl}>`, values: fc.array(orNull(type), { maxLength: 3 }) });

function mapOf(key, type) {
  const entries = fc.uniqueArray(fc.tuple(key.values, orNull(type)), { maxLength: 3, selector: ([k]) => show(k) });
  return { ddl: `MAP<${key.ddl}, ${type.ddl}>`, values: entries.map((pairs) => new Map(pairs)) };
}

/** Each table has every scalar as a column and inside a struct in an array, and three nested columns drawn at random. */
function tables({ onlyFinite = false, hasTextKeys = false } = {}) {
  const leaves = scalars({ onlyFinite });
  const keys = leaves.filter(({ ddl }) => (hasTextKeys ? ddl === 'STRING' : !/FLOAT|DOUBLE/.test(ddl)));
  const nest = (inner) =>
    fc.oneof(
      inner.map(arrayOf),
      fc.tuple(fc.constantFrom(...keys), inner).map(([key, type]) => mapOf(key, type)),
      fc.array(inner, { minLength: 1, maxLength: 2 }).map(structOf),
    );
  const leaf = fc.constantFrom(...leaves);
  const map = fc.tuple(fc.constantFrom(...keys), leaf).map(([key, type]) => mapOf(key, type));
  return fc.tuple(map, nest(nest(leaf)), nest(nest(nest(leaf)))).chain((nested) => {
    const types = [...leaves, arrayOf(structOf(leaves)), ...nested];
    return fc.array(recordOf(types), { minLength: 40, maxLength: 40 }).map((rows) => ({
      ddl: `id INT NOT NULL, ${fieldsDdl(types)}`,
      rows: rows.map((row, id) => ({ id, ...row })),
    }));
  });
}

/** A form in which microseconds, the sign of zero and the order of a map's entries all count. */
function show(value) {
  if (value instanceof Date) return `${timestampToMicros(value)} µs`;
  if (value instanceof Uint8Array) return `0x${Buffer.from(value).toString('hex')}`;
  if (value instanceof Map) return { entries: [...value].map(show) };
  if (Array.isArray(value)) return value.map(show);
  if (value === null || typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([name, held]) => [name, show(held)]));
}

/** `connect` gives a new sink, and a source that reads what the sink has written. */
function roundTrips(arbitrary, connect) {
  const property = fc.asyncProperty(arbitrary, async ({ ddl, rows }) => {
    const { sink, source } = await connect(ddl);
    await invokeCold(queryOf(sourceOf(ddl, rows), sink));
    const back = memorySink();
    // A Kafka commit shows a moment after it is acknowledged.
    await vi.waitUntil(async () => {
      await invokeCold(queryOf(source, back));
      return back.rows().length > 0;
    }, 50_000);
    expect(show(back.rows()), ddl).toEqual(show(rows));
  });
  return fc.assert(property, RUNS);
}

const files =
  (format, options = {}) =>
  (schema) => {
    const path = tempFolder();
    return {
      sink: fileSink({ name: 'out', path, format, ...options }),
      source: fileSource({ path, format, schema, ...options }),
    };
  };

describe('every type, nested too, comes back unchanged', () => {
  test.each([
    ['json', {}],
    ['csv', {}],
    ['csv', { header: true, sep: ';', escape: '\\', nullValue: 'NULL' }],
    ['parquet', {}],
    ['orc', {}],
  ])('from %s files %j', (format, options) => roundTrips(tables(), files(format, options)));

  test('from text files, as far as a line can hold it', () => {
    const lines = fc.array(
      text.map((value) => ({ value: value.replace(/[\r\n]/g, '') })),
      { minLength: 40 },
    );
    return roundTrips(
      lines.map((rows) => ({ ddl: 'value STRING', rows })),
      files('text'),
    );
  });

  describe('from MySQL', () => {
    const mariadb = useService('mariadb');

    test('in a table that the sink creates', async () => {
      const { url } = await createDatabase(mariadb);
      await roundTrips(tables({ onlyFinite: true }), (schema) => {
        const table = uniqueName();
        return {
          sink: mysqlSink({ name: 'out', url, table, key: ['id'] }),
          source: mysqlSource({ url, table, schema }),
        };
      });
    });
  });

  describe('from Kafka', () => {
    const kafka = useService('kafka');

    test.each(['json', 'avro'])('as %s', async (valueFormat) => {
      const isAvro = valueFormat === 'avro';
      const shared = {
        brokers: kafka.brokers,
        valueFormat,
        ...(isAvro && { schemaRegistryUrl: (await startRegistry()).url }),
      };
      await roundTrips(tables({ hasTextKeys: isAvro }), async (schema) => {
        const { name: topic } = await createTopic(kafka);
        return {
          sink: kafkaSink({ ...shared, name: 'out', topic }),
          source: kafkaSource({ ...shared, subscribe: topic, startingOffsets: 'earliest', schema }),
        };
      });
    });
  });
});
