import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { rowEncoder, ValueError } from '../../../lib/core/cells.ts';
import { decimalToText } from '../../../lib/core/decimal.ts';
import { dateFromDays } from '../../../lib/core/time.ts';
import { avroDecoder } from '../../../lib/formats/avro/decoder.ts';
import { avroEncoder, avroSchemaOf } from '../../../lib/formats/avro/encoder.ts';
import { parseAvroSchema } from '../../../lib/formats/avro/schema.ts';
import { schema, timestampFromMicros } from '../../../lib/index.ts';
import { avscType, record } from './support.ts';

const structOf = (ddl) => ({ kind: 'struct', fields: schema(ddl).fields, nullable: false });
const decoder = (writer, ddl, options = {}) =>
  avroDecoder(parseAvroSchema(JSON.stringify(writer), 'test'), schema(ddl).fields, options);
const read = (type, value, column, options) =>
  decoder(record({ v: type }), `v ${column}`, options)(avscType(record({ v: type })).toBuffer({ v: value }))[0];

const logical = (type, logicalType, more) => ({ type, logicalType, ...more });
const CENTS = logical('bytes', 'decimal', { precision: 9, scale: 2 });

const ALL = `b BOOLEAN, t TINYINT, i INT, l BIGINT, f FLOAT, d DOUBLE, n DECIMAL(38,9), s STRING, y BINARY, day DATE,
  at TIMESTAMP, list ARRAY<STRUCT<int: INT>>, dict MAP<STRING, BIGINT>`;
const long = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const columns = {
  b: fc.boolean(),
  t: fc.integer({ min: -128, max: 127 }),
  i: fc.integer(),
  l: fc.tuple(long, fc.bigInt(0n, 63n)).map(([value, shift]) => value >> shift),
  f: fc.float({ noNaN: true }),
  d: fc.double({ noNaN: true }),
  n: fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n).map((unscaled) => decimalToText(unscaled, 9)),
  s: fc.string({ unit: 'binary' }),
  y: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  day: fc.integer({ min: -700_000, max: 2_900_000 }).map(dateFromDays),
  at: fc.bigInt(-(2n ** 57n), 2n ** 57n).map(timestampFromMicros),
  list: fc.array(fc.option(fc.record({ int: fc.option(fc.integer()) }))),
  dict: fc.array(fc.tuple(fc.stringMatching(/^k[a-z]$/), fc.option(long))).map((pairs) => new Map(pairs)),
};
const rows = fc.record(Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, fc.option(values)])));
const allSchema = JSON.parse(JSON.stringify(avroSchemaOf(structOf(ALL), 'Value')));
const encodeAll = (row) => avroEncoder(structOf(ALL))(row, Buffer.alloc(0));

test('every type survives our writer, then a read and a write by avsc, then our reader', () => {
  const [theirs, decode, cells] = [avscType(allSchema), decoder(allSchema, ALL), rowEncoder(schema(ALL).fields)];
  fc.assert(
    fc.property(rows, (row) => {
      const seen = theirs.fromBuffer(encodeAll(row));
      expect([seen.l, seen.s, seen.d, seen.i]).toEqual([row.l, row.s, row.d, row.i]);
      expect(decode(theirs.toBuffer(seen))).toEqual(cells(row));
    }),
    { seed: 5, numRuns: 200 },
  );
});

test('damaged bytes give a row or a bad record, and nothing else', () => {
  const decoders = [decoder(allSchema, ALL), decoder(allSchema, 'other INT')];
  fc.assert(
    fc.property(rows, fc.nat(), fc.nat(255), (row, at, byte) => {
      const bytes = encodeAll(row);
      bytes[at % bytes.length] = byte;
      for (const decode of decoders) {
        try {
          decode(bytes);
        } catch (error) {
          expect(error).toBeInstanceOf(ValueError);
        }
        expect(() => decode(encodeAll(row).subarray(0, -1))).toThrow(ValueError);
      }
    }),
    { seed: 5, numRuns: 300 },
  );
});

test.each([
  ['int', 7, 'BIGINT', 7n],
  ['long', 7n, 'TINYINT', 7],
  ['long', 9023393775362049n, 'STRING', '9023393775362049'],
  ['int', 7, 'DECIMAL(5,2)', 700n],
  ['float', 1.5, 'DOUBLE', 1.5],
  [CENTS, Buffer.from([0xff, 0x7f]), 'DECIMAL(9,4)', -12900n],
  [{ type: 'enum', name: 'E', symbols: ['A', 'B'] }, 'B', 'STRING', 'B'],
  [['null', 'int', 'string'], '12', 'INT', 12],
  [logical('long', 'timestamp-millis'), -1n, 'TIMESTAMP', -1000n],
  [logical('long', 'timestamp-micros'), 1n, 'STRING', '1970-01-01T00:00:00.000001Z'],
  [logical('long', 'timestamp-nanos'), 5000n, 'TIMESTAMP', 5n],
  [logical('int', 'date'), 1, 'TIMESTAMP', 86_400_000_000n],
  [
    logical('fixed', 'uuid', { name: 'U', size: 16 }),
    Buffer.alloc(16),
    'STRING',
    '00000000-0000-0000-0000-000000000000',
  ],
])('%j %s fills a %s column', (type, value, column, cell) => {
  expect(read(type, value, column)).toEqual(cell);
});

test('a local timestamp is in timeZone', () => {
  expect(read(logical('long', 'local-timestamp-millis'), 28_800_000n, 'TIMESTAMP', { timeZone: '+08:00' })).toBe(0n);
});

test.each([
  ['double', 1.7, 'INT'],
  ['long', 2n ** 31n, 'INT'],
  ['long', 9023393775362049n, 'DOUBLE'],
  [CENTS, Buffer.from([1]), 'DECIMAL(9,1)'],
  ['bytes', Buffer.from([0xff]), 'STRING'],
  ['int', 1234, 'BINARY'],
  [logical('long', 'timestamp-nanos'), 5001n, 'TIMESTAMP'],
  [logical('long', 'timestamp-millis'), 2n ** 62n, 'TIMESTAMP'],
  [['null', 'int'], null, 'INT NOT NULL'],
  [{ type: 'array', items: 'int' }, [1], 'STRING'],
])('%j %s is a bad record in a %s column', (type, value, column) => {
  expect(() => read(type, value, column)).toThrow('column "v"');
});

test('fields are matched by name, case or alias; others are skipped, even recursive ones', () => {
  const writer = record({ next: ['null', 'Row'], ID: 'int', renamed: 'string' });
  writer.fields[2].aliases = ['name'];
  const bytes = avscType(writer).toBuffer({ next: { next: null, ID: 1, renamed: '' }, ID: 2, renamed: 'a' });
  expect(decoder(writer, 'name STRING, added INT, id INT')(bytes)).toEqual(['a', null, 2]);
  expect(() => decoder(writer, 'added INT NOT NULL')(bytes)).toThrow('column "added"');
});

test('a count or a nesting that no message could hold is refused', () => {
  const nulls = decoder(record({ v: { type: 'array', items: 'null' } }), 'v ARRAY<INT>');
  expect(() => nulls(Buffer.from([0xfe, 0xff, 0xff, 0xff, 0x0f, 0]))).toThrow('more items');
  expect(() => decoder(record({ next: ['null', 'Row'] }), 'v INT')(Buffer.alloc(100_000, 2))).toThrow('nested');
});

test.each([
  ['`a b` INT', 'the name "a b"'],
  ['m MAP<INT, INT>', 'STRING keys'],
])('%s cannot be written', (ddl, message) => {
  expect(() => avroSchemaOf(structOf(ddl), 'Value')).toThrow(message);
});
