import { expect, test } from 'vitest';
import { withWorkspace } from '../../lib/batch/workspace.ts';
import { schema } from '../../lib/core/column-type.ts';

const textOf = (n) => (n % 11 === 0 ? null : (n % 1500 < 1400 ? 'a' : 'é').repeat(n % 997 === 0 ? 40_000 : n % 40) + n);

test('short, long, huge, non-ASCII and null strings are read side by side, also under null parents', async () => {
  const expected = Array.from({ length: 5000 }, (_, n) => textOf(n));
  const rows = await withWorkspace(async (workspace) => {
    const writer = await workspace.createWriter([{ name: 'text', type: { kind: 'string', nullable: true } }]);
    for (const text of expected) writer.append([text]);
    return workspace.query(
      `SELECT text, encode(text) AS bytes, CASE WHEN length(text) % 3 = 0 THEN {child: text} END AS parent
       FROM ${writer.finish().name}`,
    );
  });
  expect(rows.map((row) => row.text)).toEqual(expected);
  expect(rows.map((row) => row.bytes?.toString() ?? null)).toEqual(expected);
  expect(rows.map((row) => row.parent)).toEqual(
    expected.map((text) => (text?.length % 3 === 0 ? { child: text } : null)),
  );
});

test('a short string from JavaScript equals the same string made by SQL', async () => {
  const rows = await withWorkspace(async (workspace) => {
    const writer = await workspace.createWriter([{ name: 'text', type: { kind: 'string', nullable: true } }]);
    for (const text of ['', 'abc', 'twelve bytes', 'abé', 'other']) writer.append([text]);
    return workspace.query(`FROM ${writer.finish().name} WHERE text IN ('', 'abc', 'twelve bytes', 'abé')`);
  });
  expect(rows).toHaveLength(4);
});

test('long strings that end chunks early, repeat, or lie in lists come back whole', async () => {
  const rowOf = (n) => [
    String(n >> 1).repeat(n < 300 ? 30_000 : 9),
    n % 7 === 0 ? null : [`${'é'.repeat(n % 9)}`, null],
  ];
  const expected = Array.from({ length: 5000 }, (_, n) => rowOf(n));
  const rows = await withWorkspace(async (workspace) => {
    const writer = await workspace.createWriter(schema('text STRING, list ARRAY<STRING>').fields);
    for (const cells of expected) writer.append(cells);
    return workspace.query(`FROM ${writer.finish().name}`);
  });
  expect(rows.map(Object.values)).toEqual(expected);
});

test('bytes that are not UTF-8 are refused for a STRING, and never followed as a pointer', () =>
  withWorkspace(async (workspace) => {
    const writer = await workspace.createWriter(schema('text STRING').fields);
    writer.append([Buffer.alloc(20, 0xff)]);
    expect(() => writer.finish()).toThrow(/UTF-8|unicode/i);
  }));
