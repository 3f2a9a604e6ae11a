import * as fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { conversionOf } from '../../../lib/connectors/mysql/sink/conversions.ts';
import { timestampFromMicros } from '../../../lib/core/time.ts';
import { createDatabase, useService } from '../../services/index.ts';
import { indexes, lines, range, sinkOn, startProxy } from './support.ts';

const mariadb = useService('mariadb');
let db: Awaited<ReturnType<typeof createDatabase>>;
beforeEach(async () => {
  db = await createDatabase(mariadb);
});
const at = (text) => new Date(`${text}Z`);
const hex = (value) => Buffer.from(value).toString('hex').toUpperCase();

/** The rows' type, the column's, values with the text that they read back as, values to refuse, and how to read. */
const CASES = [
  [
    'DECIMAL(10,3)',
    'DECIMAL(5,2)',
    [
      ['1.250', '1.25'],
      ['-0.010', '-0.01'],
    ],
    ['1.255', '0.001'],
  ],
  ['DECIMAL(3,3)', 'DECIMAL(5,2)', [['-0.120', '-0.12']], ['0.123']],
  ['DECIMAL(10,1)', 'INT', [['2.0', '2']], ['1.7']],
  ['DOUBLE', 'INT', [[2, '2']], [1.7, Number.NaN, 1e300]],
  [
    'DOUBLE',
    'DECIMAL(30,2)',
    [
      [0.1, '0.10'],
      [1e20, '100000000000000000000.00'],
    ],
    [0.1 + 0.2, 1e-7],
  ],
  [
    'DOUBLE',
    'DOUBLE',
    [
      [5e-324, '5e-324'],
      [0.1 + 0.2, '0.30000000000000004'],
    ],
    [Number.NaN, -Infinity],
  ],
  ['DOUBLE', 'FLOAT', [[1.5, '1.5']], [0.1, 1e300]],
  ['DOUBLE', 'DOUBLE(8,2)', [[1.25, '1.25']], [1.255]],
  [
    'FLOAT',
    'FLOAT',
    [
      [0.1, '0.10000000149011612'],
      [3.4028234663852886e38, '3.4028234663852886e38'],
    ],
    [],
    'v + 0e0',
  ],
  ['BIGINT', 'DOUBLE', [[5n, '5']], [9023393775362049n]],
  [
    'DECIMAL(29,9)',
    'DOUBLE',
    [
      ['19.9', '19.9'],
      ['0', '0'],
    ],
    ['12345678901234567890.123456789'],
  ],
  ['INT', 'TINYINT UNSIGNED', [[255, '255']], [256, -1]],
  ['DECIMAL(20,0)', 'BIGINT UNSIGNED', [['18446744073709551615', '18446744073709551615']], ['18446744073709551616']],
  ['INT', 'YEAR', [[2026, '2026']], [26]],
  ['INT', 'BIT(4)', [[9, '9']], [16], 'v + 0'],
  [
    'BOOLEAN',
    'BIT(1)',
    [
      [true, '1'],
      [false, '0'],
    ],
    [],
    'v + 0',
  ],
  ['STRING', 'DECIMAL(50,1)', [[`${'9'.repeat(45)}.5`, `${'9'.repeat(45)}.5`]], ['1.55', '1 + 1', '']],
  [
    'STRING',
    'VARCHAR(3)',
    [
      ['😀é ', '😀é '],
      ['', ''],
    ],
    ['abcd', 'abc '],
  ],
  ['STRING', 'CHAR(3)', [['ab', 'ab']], ['ab ']],
  ['STRING', "ENUM('a','it''s')", [["it's", "it's"]], ['A', '1', 'a ']],
  [
    'STRING',
    "SET('a','b')",
    [
      ['a,b', 'a,b'],
      ['', ''],
    ],
    ['b,a', 'A'],
  ],
  ['STRING', 'TIME(1)', [['-100:00:01.5', '-100:00:01.5']], ['10:00:00.55', '10:00']],
  ['BIGINT', 'VARCHAR(3)', [[12n, '12']], [1234n]],
  ['BINARY', 'BINARY(2)', [[Buffer.from([255, 0]), 'FF00']], [Buffer.from([1])], 'HEX(v)'],
  ['TIMESTAMP', 'DATETIME', [[at('2026-01-01T00:00:01'), '2026-01-01 00:00:01']], [at('2026-01-01T00:00:01.5')]],
  [
    'TIMESTAMP',
    'TIMESTAMP(3)',
    [[at('2026-01-01T00:00:01.123'), '2026-01-01 00:00:01.123']],
    [timestampFromMicros(1_000_001n)],
  ],
  [
    'TIMESTAMP',
    'DATE',
    [[at('1960-01-01T00:00:00'), '1960-01-01']],
    [at('2026-01-01T12:00:00'), at('+010000-01-01T00:00:00')],
  ],
  ['DATE', 'DATETIME', [['0001-01-01', '0001-01-01 00:00:00']], []],
];

describe.each([
  ['statements', 0],
  ['LOAD DATA', 1000],
])('by %s', (way, padding) => {
  test('a value is stored unchanged or refused', async () => {
    const proxy = await startProxy(mariadb, db);
    await db.query(CASES.map(([, column], n) => `CREATE TABLE t${n} (n INT, v ${column} NULL)`).join(';'));
    for (const [n, [type, column, good, bad, read = 'v']] of CASES.entries()) {
      const values = [...good.map(([value]) => value), ...bad, ...range(padding, () => null)];
      const { write, sink } = sinkOn(proxy.url, `n INT, v ${type}`, { name: `t${n}`, table: `t${n}` });
      const refused = await write(values.map((v, n) => ({ n, v })));
      sink.close();
      expect(indexes(refused), `${type} into ${column}`).toEqual(bad.map((_, n) => good.length + n));
      for (const { reason } of refused) expect(reason).toMatch(/^column "v": ".*" does not fit/);
      const stored = await lines(db, `SELECT ${read} FROM t${n} WHERE v IS NOT NULL ORDER BY n`);
      expect(stored, `${type} into ${column}`).toEqual(good.map(([, text]) => text));
    }
    expect(proxy.requests.some((text) => text.includes('INSERT INTO `t'))).toBe(way === 'statements');
  });

  test('any text, bytes and double come back exactly', async () => {
    const tricky = ['NULL', '\\N', '\\', '"', "'", ',', '\n', '\r', '\0', '\x1a', '?', ' ', '\ufeff', '😀', 'a', ';'];
    const text = fc.oneof(fc.string({ unit: fc.constantFrom(...tricky), maxLength: 4 }), fc.string({ unit: 'binary' }));
    const double = fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0);
    const row = fc.record({ s: fc.option(text), b: fc.option(fc.uint8Array()), d: double, last: fc.option(text) });
    const rows = (await fc.sample(row, { seed: 7, numRuns: 900 + padding })).map((values, n) => ({ ...values, n }));
    const proxy = await startProxy(mariadb, db);
    expect(await sinkOn(proxy.url, 's STRING, n INT, b BINARY, d DOUBLE, last STRING').write(rows)).toEqual([]);
    const stored = await db.query('SELECT HEX(s) s, HEX(b) b, d, HEX(last) last FROM t ORDER BY n');
    const asHex = (value) => (value === null ? null : hex(value));
    expect(stored.map((found) => ({ ...found, d: Number(found.d) }))).toEqual(
      rows.map(({ s, b, d, last }) => ({ s: asHex(s), b: asHex(b), d, last: asHex(last) })),
    );
    expect(proxy.requests.some((sent) => sent.includes('INSERT INTO `t'))).toBe(way === 'statements');
  });

  test('rows that the server refuses are found, and the rest are written', async () => {
    await db.query(`CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1);
      CREATE TABLE t (n INT PRIMARY KEY, p INT REFERENCES parent (id), c INT CHECK (c > 0), l VARCHAR(9) CHARSET latin1,
        d DECIMAL(3,1), x TINYTEXT, s TIMESTAMP NULL, r INT NOT NULL)`);
    const faults = [
      [{ n: 0 }, /Duplicate entry/],
      [{ p: 2 }, /foreign key/],
      [{ c: 0 }, /CONSTRAINT/],
      [{ l: '😀' }, /Incorrect string value/],
      [{ d: '100' }, /Out of range value for column 'd'$/],
      [{ x: `${'é'.repeat(127)}   ` }, /truncated for column 'x'/],
      [{ s: at('1960-01-01T00:00:00') }, /Incorrect datetime/],
      [{ r: null }, /column "r": it is null/],
    ];
    const { write } = sinkOn(db.url, 'n INT, p INT, c INT, l STRING, d DECIMAL(5,1), x STRING, s TIMESTAMP, r INT');
    for (const [fault, reason] of faults) {
      const rows = range(40 + padding, (n) => ({ n, r: 1, ...(n === 7 || n === 30 ? fault : {}) }));
      const refused = await write(rows, { truncate: true });
      expect(refused).toEqual([7, 30].map((index) => ({ index, reason: expect.stringMatching(reason) })));
      expect(await lines(db, 'SELECT count(*) FROM t')).toEqual([String(38 + padding)]);
    }
  });
});

test('a created table holds every type, under any names', async () => {
  const ddl = `\`load\` BIGINT NOT NULL, \`key\` DECIMAL(29,9), \`a\`\`b\` TIMESTAMP, \`it's "?"\` BOOLEAN, day DATE,
    list ARRAY<STRUCT<a: STRING>>, exact MAP<STRING, DECIMAL(29,9)>`;
  const big = '12345678901234567890.123456789';
  const row = { load: 9023393775362049n, key: big, 'a`b': timestampFromMicros(-1n), 'it\'s "?"': true };
  const nested = { day: '1582-10-10', list: [{ a: '"' }, null], exact: new Map([['k', big]]) };
  await sinkOn(db.url, ddl, { table: '`odd.``name`' }).write([{ ...row, ...nested }, { load: 0n }]);
  expect(await lines(db, 'SELECT * FROM `odd.``name`')).toEqual([
    `9023393775362049,${big},1969-12-31 23:59:59.999999,1,1582-10-10,[{"a":"\\""},null],{"k":${big}}`,
    '0,null,null,null,null,null,null',
  ]);
});

test('further columns get their defaults, and an id of 0 stays 0', async () => {
  await db.query('CREATE TABLE t (ID INT AUTO_INCREMENT PRIMARY KEY, v INT, made TIMESTAMP NOT NULL DEFAULT now())');
  await sinkOn(db.url, 'V INT').write([{ V: 5 }]);
  await sinkOn(db.url, 'id INT, v INT', { name: 'ids' }).write([
    { id: 0, v: 6 },
    { id: null, v: 7 },
  ]);
  expect(await lines(db, 'SELECT sign(id), v, year(made) > 2000 FROM t')).toEqual(['0,6,1', '1,5,1', '1,7,1']);
});

test('timeZone shifts DATETIME and not TIMESTAMP, and the second pass through an hour is refused', async () => {
  await db.query('CREATE TABLE t (d DATETIME, s TIMESTAMP NULL)');
  const rows = ['2026-11-01T05:30:00', '2026-11-01T06:30:00', '2026-11-01T07:00:00'].map((text) => ({
    d: at(text),
    s: at(text),
  }));
  const ddl = 'd TIMESTAMP, s TIMESTAMP';
  expect(indexes(await sinkOn(db.url, ddl, { timeZone: 'America/New_York' }).write(rows))).toEqual([1]);
  await sinkOn(`${db.url}?serverTimezone=GMT%2B8`, ddl, { name: 'east' }).write(rows.slice(0, 1));
  expect(await lines(db, 'SELECT * FROM t')).toEqual([
    '2026-11-01 01:30:00,2026-11-01 05:30:00',
    '2026-11-01 02:00:00,2026-11-01 07:00:00',
    '2026-11-01 13:30:00,2026-11-01 05:30:00',
  ]);
});

test('a change to the table is noticed without a restart', async () => {
  const { write } = sinkOn(db.url, 'v TIMESTAMP');
  await write([]);
  await write([]);
  await db.query('ALTER TABLE t MODIFY v DATETIME');
  expect(indexes(await write([{ v: at('2026-01-01T00:00:00.5') }]))).toEqual([0]);
});

test('without dead letters the search stops at the first refused row', async () => {
  await db.query('CREATE TABLE t (n INT PRIMARY KEY)');
  const refused = await sinkOn(db.url, 'n INT').write(
    range(500, () => ({ n: 1 })),
    { keepsRefused: false },
  );
  expect(indexes(refused)).toEqual([1]);
});

test("a number that MySQL's own JSON type would round does not fit it", async () => {
  const { fits } = conversionOf({ kind: 'string', nullable: true }, 'v', { kind: 'json', type: 'json' }, 'UTC');
  const texts = [
    '[0.30000000000000004, 9023393775362049]',
    '{"a\\\\":"1234567890.1234567891"}',
    '[1234567890.1234567891]',
  ];
  const values = texts.map((text) => `('${text}')`).join();
  const rows = await withWorkspace((workspace) => workspace.query(`SELECT ${fits} AS ok FROM (VALUES ${values}) t(v)`));
  expect(rows.map(({ ok }) => ok)).toEqual([true, true, false]);
});

test.each([
  ['no fault', [], []],
  ['a null that is left out', [[25_000, { v: null }]], [25_000]],
  ['a duplicate in its last piece, which undoes all the pieces', [[80_001, { n: 0 }]], [80_001]],
])('a load of several pieces with %s writes each row once, in order', async (_, changes, refused) => {
  await db.query('CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT UNIQUE, v INT NOT NULL)');
  const rows = range(80_003, (n) => ({ n, v: 1 }));
  for (const [index, change] of changes) Object.assign(rows[index], change);
  const proxy = await startProxy(mariadb, db);
  expect(indexes(await sinkOn(proxy.url, 'n INT, v INT').write(rows))).toEqual(refused);
  expect(proxy.requests.filter((text) => text.includes('LOAD DATA'))).toHaveLength(3);
  const expected = range(rows.length, String).filter((n) => !refused.includes(Number(n)));
  expect(await lines(db, 'SELECT n FROM t ORDER BY id')).toEqual(expected);
});
