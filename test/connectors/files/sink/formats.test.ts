import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, zstdDecompressSync } from 'node:zlib';
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fileSink } from '../../../../lib/connectors/files/sink/index.ts';
import { timestampFromMicros } from '../../../../lib/index.ts';
import { run, tempFolder, usePython } from '../../../services/index.ts';
import { write } from './direct.ts';
import { dataFiles, textOf } from './listing.ts';

async function written(options, ddl, rows, context = {}) {
  const path = tempFolder();
  await write(fileSink({ name: 'lake', path, ...options }), 0, ddl, rows, context);
  return path;
}

const csv = async (options, ddl, rows) => textOf(await written({ format: 'csv', ...options }, ddl, rows));
const texts = (...values) => values.map((s, n) => ({ n, s }));

const DDL = `ok BOOLEAN, tiny TINYINT, big BIGINT, f FLOAT, d DOUBLE, exact DECIMAL(29,9), \`lo"ad\` STRING, bytes BINARY,
  day DATE, at TIMESTAMP, list ARRAY<STRUCT<a: INT>>, dict MAP<STRING, INT>`;
const ROW = {
  ...{ ok: true, tiny: -128, big: 9023393775362049n, f: 1.5, d: Number.NaN, exact: '12345678901234567890.123456789' },
  ...{
    'lo"ad': '😀',
    bytes: Buffer.from([0, 255]),
    day: '2024-02-29',
    at: timestampFromMicros(1_700_000_000_000_001n),
  },
  ...{ list: [{ a: 1 }, null], dict: new Map([['k', 2]]) },
};

describe('CSV', () => {
  test('holds every type exactly, with no header by default', async () => {
    expect(await csv({}, DDL, [ROW, {}])).toBe(
      'true,-128,9023393775362049,1.5,NaN,12345678901234567890.123456789,😀,AP8=,2024-02-29,' +
        '2023-11-14T22:13:20.000001Z,"[{""a"":1},null]","{""k"":2}"\n,,,,,,,,,,,\n',
    );
  });

  test.each([
    [{}, [null, '', ' a', 'a"b', 'a\r\nb', 'a\\', '=1'], '0,\n1,""\n2," a"\n3,"a""b"\n4,"a\r\nb"\n5,a\\\n6,=1\n'],
    [{ nullValue: '\\N' }, [null, '\\N', ''], '0,\\N\n1,"\\N"\n2,""\n'],
    [{ nullValue: '0' }, [null], '"0",0\n'],
    [{ escape: '\\' }, ['a"b', 'c\\'], '0,"a\\"b"\n1,"c\\\\"\n'],
    [{ quote: "'", sep: '||' }, ["it's", 'a|', '"'], `0||'it''s'\n1||'a|'\n2||"\n`],
    [{ quoteAll: true, header: true, lineSep: '\r\n' }, ['a', null], '"n","s"\r\n"0","a"\r\n"1",\r\n'],
  ])('%j quotes what it must', async (options, values, expected) => {
    expect(await csv(options, 'n INT, s STRING', texts(...values))).toBe(expected);
  });

  test('a number that holds the separator is quoted', async () => {
    expect(await csv({ sep: '.' }, 'a DOUBLE, b INT', [{ a: 1.5, b: 2 }])).toBe('"1.5".2\n');
  });

  test('escapeFormulas defuses text and headers, and leaves numbers alone', async () => {
    const rows = ['=1+1', ' @x', '-2', '\tx', 'a=b'].map((s) => ({ '+n': -1, s }));
    expect(await csv({ escapeFormulas: true, header: true }, '`+n` INT, s STRING', rows)).toBe(
      `"'+n",s\n-1,"'=1+1"\n-1,"' @x"\n-1,"'-2"\n-1,"'\tx"\n-1,a=b\n`,
    );
  });

  test('every file gets the header, whatever its names hold', async () => {
    const rows = [1, 2].map((part) => ({ 'a,"b': part, part }));
    expect(await csv({ header: true, partitionBy: ['part'] }, '`a,"b` INT, part INT', rows)).toBe(
      '"a,""b"\n1\n"a,""b"\n2\n',
    );
  });

  test('a null that would be a blank line is refused, unless nullValue is set', async () => {
    await expect(csv({}, 's STRING', [{ s: null }])).rejects.toThrow(/blank line.*Set nullValue/);
    expect(await csv({ nullValue: 'NULL' }, 's STRING', [{ s: null }])).toBe('NULL\n');
  });
});

test.each([[[]], [['n']]])(
  'text is written as it is, less nulls and line breaks, with partitionBy %j',
  async (partitionBy) => {
    const refused = [];
    const rows = ['a,"b"\\\0', null, '', 'x\ny', ' z', 'x\r'].map((s) =>
      partitionBy.length > 0 ? { s, n: 1 } : { s },
    );
    const ddl = partitionBy.length > 0 ? 's STRING, n INT' : 's STRING';
    const path = await written({ format: 'text', partitionBy }, ddl, rows, {
      seal: async (bad) => String(refused.push(...bad)),
    });
    expect(textOf(path)).toBe('a,"b"\\\0\n\n z\n');
    expect(refused.map(({ index }) => index)).toEqual([1, 3, 5]);
  },
);

test.each([
  ['json', 'gzip', '.json.gz', gunzipSync, '{"s":"a"}\n'],
  ['csv', 'zstd', '.csv.zst', zstdDecompressSync, 'a\n'],
  ['text', 'gzip', '.txt.gz', gunzipSync, 'a\n'],
])('%s is compressed with %s', async (format, compression, extension, inflate, expected) => {
  const path = await written({ format, compression, partitionBy: ['n'] }, 'n INT, s STRING', texts('a', 'a'));
  const files = dataFiles(path).filter((file) => file.endsWith(extension));
  expect(files.map((file) => String(inflate(readFileSync(join(path, file)))))).toEqual([expected, expected]);
});

describe('read by Python', async () => {
  const python = await usePython('pyarrow');
  const ask = async (script, ...args) => JSON.parse(await run(python, ['-c', `import json, sys\n${script}`, ...args]));

  test('Parquet and ORC hold every type exactly, with each compression', async () => {
    const cases = [
      ...[undefined, 'none', 'gzip', 'zstd', 'lz4_raw', 'brotli'].map((compression) => ({
        format: 'parquet',
        compression,
      })),
      ...[undefined, 'none', 'zlib', 'snappy', 'lz4'].map((compression) => ({ format: 'orc', compression })),
    ];
    const folders = await Promise.all(cases.map((options) => written(options, DDL, [ROW, {}])));
    const read = await ask(
      `import pyarrow as pa, pyarrow.parquet as pq, pyarrow.orc as orc
def read(path):
    file = orc.ORCFile(path) if path.endswith('.orc') else pq.ParquetFile(path)
    codec = file.compression if path.endswith('.orc') else file.metadata.row_group(0).column(0).compression
    table = file.read()
    at = table['at'].cast(pa.timestamp('us', 'UTC')).cast('int64').to_pylist()
    rows = [[str(value) for value in row.values()] for row in table.drop_columns('at').to_pylist()]
    return dict(codec=codec, rows=rows, at=at, zone=table['at'].type.tz)
print(json.dumps([read(path) for path in sys.argv[1:]]))`,
      ...folders.map((folder) => join(folder, dataFiles(folder)[0])),
    );
    expect(read.map(({ codec }) => codec).join(' ')).toBe(
      'SNAPPY UNCOMPRESSED GZIP ZSTD LZ4 BROTLI ZSTD UNCOMPRESSED ZLIB SNAPPY LZ4',
    );
    const first = ['True', '-128', '9023393775362049', '1.5', 'nan', ROW.exact, '😀', "b'\\x00\\xff'", '2024-02-29'];
    const rows = [[...first, "[{'a': 1}, None]", "[('k', 2)]"], Array(11).fill('None')];
    for (const file of read) expect(file).toMatchObject({ rows, at: [1_700_000_000_000_001, null] });
    expect(read[0].zone).toBe('UTC');
  });

  test('any text comes back from a cell or a folder of any format', async () => {
    const unit = fc.oneof(
      fc.constantFrom(...',"\'\\\r\n\t %/.=\ufeff'),
      fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }),
    );
    const values = await fc.sample(fc.string({ unit }), { seed: 11, numRuns: 3000 });
    const keys = values.filter((value) => value !== '').slice(0, 12);
    const rows = values.map((s, n) => ({ n, s, key: keys[n % keys.length] }));
    const formats = ['parquet', 'orc', 'json', 'csv'];
    const options = { partitionBy: ['key'], maxRecordsPerFile: 200 };
    const folders = await Promise.all(
      formats.map((format) => written({ format, ...options }, 'n INT, s STRING, key STRING', rows)),
    );
    const read = await ask(
      `import csv, glob, urllib.parse, pyarrow as pa, pyarrow.dataset as ds
hive = ds.partitioning(pa.schema([('key', pa.string())]), flavor='hive')
tables = [ds.dataset(path, format=kind, partitioning=hive).to_table().to_pylist()
          for path, kind in zip(sys.argv[1:], ['parquet', 'orc', 'json'])]
tables.append([dict(n=int(n), s=s, key=urllib.parse.unquote(path.split('/')[-2][4:]))
               for path in glob.glob(sys.argv[4] + '/*/*.csv') for n, s in csv.reader(open(path, newline='', encoding='utf8'))])
print(json.dumps([sorted(table, key=lambda row: row['n']) for table in tables]))`,
      ...folders,
    );
    expect(read).toEqual(formats.map(() => rows));
    expect(folders.map((folder) => dataFiles(folder).length)).toEqual([24, 24, 24, 24]);
  });
});
