import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { schema } from '../../../lib/core/column-type.ts';
import { timestampFromMicros } from '../../../lib/core/time.ts';
import { jsonObjectSql, jsonValueSql } from '../../../lib/formats/write/json.ts';

function lines(ddl, rows) {
  return withWorkspace(async (workspace) => {
    const columns = schema(ddl);
    const reject = ({ reason }) => expect.fail(reason);
    const builder = new TableBuilder(columns, workspace, { keepsRaw: false, reject });
    await builder.addRows(rows);
    const { relation } = await builder.finish();
    const result = await workspace.query(`SELECT ${jsonObjectSql(columns.fields)} AS line FROM ${relation}`);
    return result.map(({ line }) => line);
  });
}

const CASES = [
  ['BOOLEAN', false, 'false'],
  ['BIGINT', 9023393775362049n, '9023393775362049'],
  ['DECIMAL(29,9)', '12345678901234567890.123456789', '12345678901234567890.123456789'],
  ['DECIMAL(2,2)', '-0.5', '-0.50'],
  ['FLOAT', 0.1, '0.1'],
  ['FLOAT', Number.NEGATIVE_INFINITY, '"-Infinity"'],
  ['DOUBLE', Number.NaN, '"NaN"'],
  ['DOUBLE', Number.POSITIVE_INFINITY, '"Infinity"'],
  ['DOUBLE', -0, '-0.0'],
  ['STRING', '"\\\n\0😀', '"\\"\\\\\\n\\u0000😀"'],
  ['BINARY', Buffer.from([0, 255]), '"AP8="'],
  ['DATE', '0316-11-20', '"0316-11-20"'],
  ['DATE', '-000004-10-30', '"-000004-10-30"'],
  ['TIMESTAMP', new Date(0), '"1970-01-01T00:00:00.000Z"'],
  ['TIMESTAMP', timestampFromMicros(-1_000_001n), '"1969-12-31T23:59:58.999999Z"'],
  ['TIMESTAMP', new Date('+013168-11-15T09:46:40Z'), '"+013168-11-15T09:46:40.000000Z"'],
  ['ARRAY<INT>', [], '[]'],
  ['MAP<INT, STRING>', new Map(), '{}'],
  ['MAP<DATE, STRING>', new Map([['2024-02-29', null]]), '{"2024-02-29":null}'],
  ['MAP<ARRAY<STRING>, INT>', new Map([[['a'], 1]]), '{"[\\"a\\"]":1}'],
];

test.each(CASES)('%s %s is written exactly, alone and nested, and so is its null', async (type, value, json) => {
  const ddl = `\`a"'b\` ${type}, deep ARRAY<STRUCT<\`k'\`: MAP<STRING, ${type}>>>`;
  const deep = [{ "k'": new Map(Object.entries({ 'x"': value, y: null })) }, { "k'": null }, null];
  expect(await lines(ddl, [{ 'a"\'b': value, deep }, {}])).toEqual([
    `{"a\\"'b":${json},"deep":[{"k'":{"x\\"":${json},"y":null}},{"k'":null},null]}`,
    `{"a\\"'b":null,"deep":null}`,
  ]);
});

test('floating-point numbers and text read back unchanged', async () => {
  const finite = { noNaN: true, noDefaultInfinity: true };
  const row = fc.record({ d: fc.double(finite), f: fc.float(finite), s: fc.string({ unit: 'binary' }) });
  const powers = Array.from({ length: 2098 }, (_, n) => ({ d: 2 ** (n - 1074), f: 2 ** ((n % 277) - 149), s: '' }));
  const rows = [...(await fc.sample(row, { seed: 7, numRuns: 5000 })).map((sampled) => ({ ...sampled })), ...powers];
  const parsed = (await lines('d DOUBLE, f FLOAT, s STRING', rows)).map((line) => JSON.parse(line));
  expect(parsed.map((read) => ({ ...read, f: Math.fround(read.f) }))).toEqual(rows);
});

test.each([
  ['arrays', 10, (type) => `ARRAY<${type}>`, (value) => [value]],
  ['structs', 32, (type) => `STRUCT<a: ${type}>`, (value) => ({ a: value })],
  ['maps', 10, (type) => `MAP<STRING, ${type}>`, (value) => ({ a: value })],
])('%s are written at the deepest nesting allowed', async (_, levels, wrapType, wrap) => {
  let [type, value] = ['INT', 1];
  for (let depth = 0; depth < levels; depth++) [type, value] = [wrapType(type), wrap(value)];
  expect(await lines(`v ${type}`, [{ v: value }])).toEqual([JSON.stringify({ v: value })]);
});

test("DuckDB's infinite timestamp does not turn into null", async () => {
  const sql = jsonValueSql({ kind: 'timestamp', nullable: true }, "'infinity'::TIMESTAMPTZ");
  expect(await withWorkspace((workspace) => workspace.query(`SELECT ${sql} AS v`))).toEqual([{ v: '"infinity"' }]);
});

test('arrays nested deeper than that are refused at once', () => {
  const { fields } = schema(`v ${'ARRAY<'.repeat(11)}INT${'>'.repeat(11)}`);
  expect(() => jsonObjectSql(fields)).toThrow(/nests more than 10 arrays and maps/);
});
