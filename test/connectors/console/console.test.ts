import { afterEach, expect, test, vi } from 'vitest';
import { consoleProvider, consoleSink, printProvider, printSink } from '../../../lib/connectors/console/index.ts';
import { write } from '../files/sink/direct.ts';
import { drain, queryOf, sourceOf } from '../memory/run.ts';

afterEach(() => vi.restoreAllMocks());

async function printed(work, stream = process.stdout) {
  let text = '';
  vi.spyOn(stream, 'write').mockImplementation((chunk, done) => {
    text += chunk;
    done();
  });
  await work();
  return text;
}

const TITLE = `${'-'.repeat(43)}\nBatch: 0\n${'-'.repeat(43)}\n`;
const DDL = `i INT, s STRING, ts TIMESTAMP, d DOUBLE, arr ARRAY<INT>, m MAP<STRING, DECIMAL(3,2)>,
  st STRUCT<a: INT, b: STRING>, b BINARY, day DATE, f FLOAT`;
const ROWS = [
  {
    ...{ i: 1, s: 'a long string that is cut short', ts: new Date('2024-01-02T03:04:05.120Z'), d: 1, arr: [1, null] },
    ...{ m: { k: '1.5' }, st: { a: 1, b: 'x' }, b: Buffer.from([0, 255]), day: '2024-01-02', f: 0.1 },
  },
  { s: '日本語😀\n', ts: new Date('2024-01-02T03:04:05Z'), d: 1e7, arr: [], m: {}, b: Buffer.alloc(0), f: Number.NaN },
  { i: 3, s: 'x', d: 1e-4 },
];

// The tables are what Spark 4.3.0 prints for these rows.
test.each([
  [
    {},
    `
+----+--------------------+--------------------+------+---------+-----------+------+-------+----------+----+
|   i|                   s|                  ts|     d|      arr|          m|    st|      b|       day|   f|
+----+--------------------+--------------------+------+---------+-----------+------+-------+----------+----+
|   1|a long string tha...|2024-01-02 03:04:...|   1.0|[1, NULL]|{k -> 1.50}|{1, x}|[00 FF]|2024-01-02| 0.1|
|NULL|          日本語😀\\n| 2024-01-02 03:04:05| 1.0E7|       []|         {}|  NULL|     []|      NULL| NaN|
|   3|                   x|                NULL|1.0E-4|     NULL|       NULL|  NULL|   NULL|      NULL|NULL|
+----+--------------------+--------------------+------+---------+-----------+------+-------+----------+----+

`,
  ],
  [
    { truncate: 'false' },
    `
+----+-------------------------------+----------------------+------+---------+-----------+------+-------+----------+----+
|i   |s                              |ts                    |d     |arr      |m          |st    |b      |day       |f   |
+----+-------------------------------+----------------------+------+---------+-----------+------+-------+----------+----+
|1   |a long string that is cut short|2024-01-02 03:04:05.12|1.0   |[1, NULL]|{k -> 1.50}|{1, x}|[00 FF]|2024-01-02|0.1 |
|NULL|日本語😀\\n                     |2024-01-02 03:04:05   |1.0E7 |[]       |{}         |NULL  |[]     |NULL      |NaN |
|3   |x                              |NULL                  |1.0E-4|NULL     |NULL       |NULL  |NULL   |NULL      |NULL|
+----+-------------------------------+----------------------+------+---------+-----------+------+-------+----------+----+

`,
  ],
  [
    { NUMROWS: '1' },
    `
+---+--------------------+--------------------+---+---------+-----------+------+-------+----------+---+
|  i|                   s|                  ts|  d|      arr|          m|    st|      b|       day|  f|
+---+--------------------+--------------------+---+---------+-----------+------+-------+----------+---+
|  1|a long string tha...|2024-01-02 03:04:...|1.0|[1, NULL]|{k -> 1.50}|{1, x}|[00 FF]|2024-01-02|0.1|
+---+--------------------+--------------------+---+---------+-----------+------+-------+----------+---+
only showing top 1 row
`,
  ],
  [
    { numRows: 0 },
    `
+---+---+---+---+---+---+---+---+---+---+
|  i|  s| ts|  d|arr|  m| st|  b|day|  f|
+---+---+---+---+---+---+---+---+---+---+
+---+---+---+---+---+---+---+---+---+---+
only showing top 0 rows
`,
  ],
])("with %j, the console's output is Spark's", async (options, table) => {
  const sink = consoleProvider.sink.create(options);
  expect(await printed(() => drain(queryOf(sourceOf(DDL, ROWS), sink)))).toBe(TITLE + table.slice(1));
});

test('an empty batch shows only the header', async () => {
  expect(await printed(() => write(consoleSink(), 0, 'i INT', []))).toBe(`${TITLE}+---+\n|  i|\n+---+\n+---+\n\n`);
});

test.each([
  ['console', () => consoleSink({ truncate: false })],
  ['print', () => printSink({ printIdentifier: '\x07' })],
])('%s lets no control character reach the terminal', async (_, sink) => {
  const rows = [{ '\x1bc': { '\x9b2J': ['\x1b[31m\u202e\r'] } }];
  const text = await printed(() => write(sink(), 0, '`\x1bc` MAP<STRING, ARRAY<STRING>>', rows));
  expect(text).toContain('{\\u009b2J -> [\\u001b[31m\\u202e\\r]}');
  expect(text).toMatch(/^[\n -~]*$/);
});

test('truncation does not cut an emoji in two', async () => {
  const text = await printed(() => write(consoleSink(), 0, 's STRING', [{ s: '😀'.repeat(11) }]));
  expect(text).toContain(`|${'😀'.repeat(8)}...|`);
});

test('print writes a line for each row, in order, after its partition', async () => {
  const source = sourceOf('id INT, name STRING');
  source.addData([{ id: 1, name: 'Ada' }], 2);
  source.addData([{ id: 2, name: null }]);
  expect(await printed(() => drain(queryOf(source, printSink())))).toBe('2> +I[1, Ada]\n0> +I[2, null]\n');
});

test("print takes Flink's options, and marks the rows of update mode", async () => {
  const sink = printProvider.sink.create({ 'print-identifier': 'totals', 'standard-error': 'true' });
  const text = await printed(() => write(sink, 0, 'n INT', [{ n: 1 }], { outputMode: 'update' }), process.stderr);
  expect(text).toBe('totals:0> +U[1]\n');
});

test('a negative numRows is refused', () => {
  expect(() => consoleSink({ numRows: -1 })).toThrow(/console sink: the option "numRows"/);
});
