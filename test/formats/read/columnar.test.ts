import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fieldsToDdl } from '../../../lib/core/types.ts';
import { inferSchema } from '../../../lib/formats/read/infer.ts';
import { run, tempFolder, usePython } from '../../services/index.ts';
import { readContent, readPath, SHARED_DATA } from './support.ts';

const WRITE_FILES = `
import sys, datetime, decimal, pyarrow as pa, pyarrow.parquet as pq, pyarrow.orc as orc
folder = sys.argv[1]
table = pa.table({
  'ID': pa.array([1, 2**40, 9023393775362049]),
  'ratio': pa.array([1.0, 1.7, None]),
  'price': pa.array([decimal.Decimal(text) for text in ['1.500', '1.505', '2']], pa.decimal128(9, 3)),
  'text': pa.array(['2024-01-02', 'x', None]),
  'nested': pa.array([{'b': [1], 'A': 'x'}, {'b': [None], 'A': None}, None]),
})
pq.write_table(table, folder + '/mixed.parquet')
orc.write_table(table, folder + '/mixed.orc')
nanos = [1000, -1]
pq.write_table(pa.table({
  'plain': pa.array(nanos, pa.timestamp('ns')), 'zoned': pa.array(nanos, pa.timestamp('ns', 'UTC')),
  'listed': pa.array([[1000], [1001]], pa.list_(pa.timestamp('ns', 'UTC'))),
  'wide': pa.array([decimal.Decimal(10**40 + 1), None], pa.decimal256(50, 0)),
  'endless': pa.array([0, 2**63 - 1], pa.timestamp('us')),
  'clock': pa.array([datetime.time(1, 2, 3), None]), 'unsigned': pa.array([2**64 - 1, 0], pa.uint64()),
}), folder + '/odd.parquet')
`;

describe('files that pyarrow wrote', async () => {
  const python = await usePython('pyarrow');
  const folder = tempFolder();
  let written: Promise<unknown> | undefined;
  const pathOf = async (name) => {
    written ??= run(python, ['-c', WRITE_FILES, folder]);
    await written;
    return join(folder, name);
  };

  describe.each(['parquet', 'orc'])('%s', (format) => {
    const read = async (schema) => readPath(await pathOf(`mixed.${format}`), { format, schema });

    test.each([
      [
        'id BIGINT, absent INT',
        ['{"id":1,"absent":null}', '{"id":1099511627776,"absent":null}', '{"id":9023393775362049,"absent":null}'],
        [],
      ],
      ['id INT', ['{"id":1}'], [2, 3]],
      ['id DOUBLE', ['{"id":1}', '{"id":1099511627776}'], [3]],
      ['ratio INT', ['{"ratio":1}', '{"ratio":null}'], [2]],
      ['ratio FLOAT NOT NULL', ['{"ratio":1}'], [2, 3]],
      ['price DECIMAL(4,2)', ['{"price":"1.50"}', '{"price":"2.00"}'], [2]],
      ['text DATE', ['{"text":"2024-01-02"}', '{"text":null}'], [2]],
      ['nested STRUCT<a: STRING NOT NULL, b: ARRAY<INT>>', ['{"nested":{"a":"x","b":[1]}}', '{"nested":null}'], [2]],
    ])('as %s, by name, with no value changed', async (schema, json, badRows) => {
      const result = await read(schema);
      expect(result.json).toEqual(json);
      expect(result.bad.map(({ origin }) => Number(/, row (\d+)$/.exec(origin)[1]))).toEqual(badRows);
    });

    test('a bad row is kept as JSON, and its reason names column and value', async () => {
      expect((await read('price DECIMAL(4,2)')).bad).toMatchObject([
        { raw: '{"price":"1.505"}', reason: 'column "price": "1.505" does not fit DECIMAL(4,2)' },
      ]);
    });

    test.each([
      ['other INT', 'no column "other"'],
      ['id BIGINT, other INT NOT NULL', 'no column "other"'],
      ['nested INT', 'column "nested" is STRUCT'],
    ])('stops at the schema %s', (schema, message) => expect(read(schema)).rejects.toThrow(message));

    test('gives its own columns when there is no schema', async () => {
      const ddl = 'ID BIGINT, ratio DOUBLE, price DECIMAL(9,3), text STRING, nested STRUCT<b ARRAY<BIGINT>, A STRING>';
      expect(String((await read(undefined)).schema)).toBe(ddl);
      expect(fieldsToDdl(await inferSchema(await pathOf(`mixed.${format}`)))).toBe(ddl);
    });

    test('with one byte changed, it gives rows, a dead letter or a named fault, and no crash', async () => {
      const bytes = readFileSync(await pathOf(`mixed.${format}`));
      let letters = 0;
      for (let at = 0; at < bytes.length; at += format === 'orc' ? 10 : 30) {
        const damaged = Buffer.from(bytes).fill(bytes[at] ^ 0x55, at, at + 1);
        const outcome = await readContent(damaged, { format, schema: 'id BIGINT, text STRING' }).catch(
          (error) => error,
        );
        if (outcome instanceof Error) expect(outcome, `byte ${at}`).toMatchObject({ code: 'BAD_FILE' });
        else letters += outcome.bad.length;
      }
      expect(letters).toBeGreaterThan(5);
    });

    test('a file of another format is one dead letter', async () => {
      expect((await readContent('a,b\n1,2\n', { format, schema: 'a INT' })).bad).toMatchObject([{ origin: 'FILE' }]);
    });
  });

  test.each(['plain TIMESTAMP', 'zoned TIMESTAMP', 'listed ARRAY<TIMESTAMP>'])(
    'Parquet nanoseconds in %s are dropped only when told to',
    async (schema) => {
      const read = async (options) => readPath(await pathOf('odd.parquet'), { format: 'parquet', schema, ...options });
      const exact = expect.stringContaining('1970-01-01T00:00:00.000001Z');
      expect(await read({})).toMatchObject({
        json: [exact],
        bad: [{ reason: expect.stringContaining('Set truncateNanos') }],
      });
      const second = schema.includes('ARRAY') ? exact : expect.stringContaining('1969-12-31T23:59:59.999999Z');
      expect(await read({ truncateNanos: true })).toMatchObject({ json: [exact, second], bad: [] });
    },
  );

  test('Parquet types that a row lacks are read exactly, or refused', async () => {
    const read = async (schema) => readPath(await pathOf('odd.parquet'), { format: 'parquet', schema });
    expect((await read('clock STRING, unsigned DECIMAL(20,0)')).rows[0]).toEqual({
      clock: '01:02:03',
      unsigned: '18446744073709551615',
    });
    expect((await read('endless TIMESTAMP')).bad).toMatchObject([{ reason: expect.stringContaining('is infinity') }]);
    await expect(read('wide STRING')).rejects.toThrow('"wide" has over 38 digits');
  });

  const shared = join(SHARED_DATA, 'parquet');
  test.skipIf(!existsSync(shared))(
    'the files of parquet-testing read as pyarrow reads them (needs ../shared/data)',
    async () => {
      const names = readdirSync(shared).filter((name) => name.endsWith('.parquet'));
      const printed = await run(python, ['-c', PRINT_ROWS, ...names.map((name) => join(shared, name))]);
      const expected = JSON.parse(printed);
      expect(names.length).toBeGreaterThan(8);
      for (const [at, name] of names.entries()) {
        const { rows, bad } = await readPath(join(shared, name), { format: 'parquet' });
        expect({ rows: rows.map(comparable), bad }, name).toEqual({ rows: expected[at], bad: [] });
      }
    },
  );
});

const PRINT_ROWS = `
import sys, json, datetime, decimal, pyarrow.parquet as pq
def plain(value):
  if isinstance(value, dict): return {key: plain(item) for key, item in value.items()}
  if isinstance(value, (list, tuple)): return [plain(item) for item in value]
  if isinstance(value, bytes): return value.hex()
  if isinstance(value, datetime.datetime): return value.isoformat(timespec='milliseconds') + 'Z'
  return str(value) if isinstance(value, decimal.Decimal) else value
print(json.dumps([plain(pq.read_table(path, coerce_int96_timestamp_unit='us').to_pylist()) for path in sys.argv[1:]]))
`;

function comparable(value) {
  if (typeof value === 'bigint') return Number(value);
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
  if (value instanceof Map || Array.isArray(value)) return [...value].map(comparable);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, comparable(item)]));
}
