import { expect, test } from 'vitest';
import { TableBuilder } from '../../lib/batch/builder.ts';
import { collectRows } from '../../lib/batch/frame.ts';
import { withWorkspace } from '../../lib/batch/workspace.ts';
import { schema } from '../../lib/core/column-type.ts';
import { timestampFromMicros, timestampToMicros } from '../../lib/core/time.ts';

async function load(ddl, fill) {
  const bad = [];
  return withWorkspace(async (workspace) => {
    const builder = new TableBuilder(schema(ddl), workspace, { keepsRaw: true, reject: (record) => bad.push(record) });
    await fill(builder);
    const frame = await builder.finish();
    return { rows: await collectRows(frame.schema, frame.relation, workspace), rowCount: frame.rowCount, bad };
  });
}

test('every type comes back as it went in, over several chunks', async () => {
  const ddl = `b BOOLEAN, t TINYINT, s SMALLINT, i INT, l BIGINT, f FLOAT, d DOUBLE, d2 DECIMAL(4,1), d4 DECIMAL(9,2),
    d8 DECIMAL(18,2), d16 DECIMAL(29,9), text STRING, bytes BINARY, day DATE, at TIMESTAMP,
    list ARRAY<STRUCT<a: STRING, b: ARRAY<INT>>>, dict MAP<STRING, BIGINT>`;
  const full = (n) => ({
    ...{ b: true, t: -128, s: 32767, i: n, l: 9023393775362049n, f: 1.5, d: 0.1 },
    ...{ d2: '-0.5', d4: '1234567.89', d8: '1234567890123456.78', d16: '-12345678901234567890.123456789' },
    ...{ text: `\ufeff😀\0${'x'.repeat(n % 30)}`, bytes: Buffer.alloc(n % 30, 255), day: '1582-10-10' },
    at: timestampFromMicros(-1_000_001n),
    list: [{ a: 'a longer string than fits inline', b: [1, null] }, null, { a: null, b: null }],
    dict: new Map([['__proto__', null]]),
  });
  const nulls = Object.fromEntries(Object.keys(full(0)).map((name) => [name, null]));
  const input = Array.from({ length: 5000 }, (_, n) => (n % 7 === 3 && n < 3000 ? nulls : full(n)));
  const { rows, bad } = await load(ddl, (into) => into.addRows(input));
  expect(bad).toEqual([]);
  expect(rows).toEqual(input);
  expect(timestampToMicros(rows[0].at)).toBe(-1_000_001n);
});

test.each([
  ['INT', 1.7],
  ['INT', 2 ** 31],
  ['BIGINT', 2 ** 53],
  ['DECIMAL(4,2)', '1.234'],
  ['DECIMAL(4,2)', '123'],
  ['FLOAT', 1e40],
  ['STRING', '\ud800'],
  ['DATE', '2023-02-30'],
  ['TIMESTAMP', new Date(Number.NaN)],
  ['INT NOT NULL', null],
])('a %s column rejects %s instead of changing it', async (type, value) => {
  const { rows, bad } = await load(`v ${type}`, (into) => into.addRows([{ v: value }], { place: 'line', position: 4 }));
  expect(rows).toEqual([]);
  expect(bad).toMatchObject([{ reason: expect.stringContaining('column "v"'), origin: { position: 4n } }]);
});

test('rows and queries keep the order in which they were added, and a failed query adds nothing', async () => {
  const { rows, rowCount, bad } = await load('n INT NOT NULL', async (into) => {
    await expect(into.addSql("SELECT if(range < 5000, 0, error('no')) AS n FROM range(9000)")).rejects.toThrow('no');
    await into.addRows([{ n: 1 }]);
    expect(await into.addSql('SELECT unnest([2, NULL, 3]) AS n')).toBe(3);
    await into.addRows([{ n: 4 }]);
  });
  expect(rows.map((row) => row.n)).toEqual([1, 2, 3, 4]);
  expect(rowCount).toBe(4);
  expect(bad).toHaveLength(1);
});
