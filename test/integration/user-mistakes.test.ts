import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fileSource } from '../../lib/connectors/files/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream, schema, t } from '../../lib/index.ts';
import { writeFiles } from '../formats/read/support.ts';
import { run, tempFolder, usePython } from '../services/index.ts';
import { transform } from '../support/harness.ts';
import { invokeCold, jsonLines, yamlProject } from './whole-helpers.ts';

const SOURCE = { format: 'csv', path: './in', schema: 'id INT, name STRING' };
const OUT = { out: { format: 'json', path: './out' } };

function project(files) {
  const made = yamlProject(files);
  return {
    ...made,
    run: (source = {}, more = {}) => made.run({ source: { ...SOURCE, ...source }, sinks: OUT, ...more }),
    rows: () => jsonLines(join(made.folder, 'out')),
  };
}

describe('the advice in the first error works', () => {
  test.each(['off', 'delete'])('for a file that is then mended, with cleanSource %s', async (cleanSource) => {
    const { folder, run, rows } = project({ 'in/a.csv': '1,a\n1.7,b\n' });
    await expect(run({ cleanSource })).rejects.toThrow(/a.csv, line 2.*"1.7".*also set acceptChangedFiles/);
    writeFiles(folder, { 'in/a.csv': '1,a\n2,b\n' });
    for (const _ of ['replay', 'later']) await run({ cleanSource, acceptChangedFiles: true });
    expect(rows().map(({ id }) => id)).toEqual([1, 2]);
    expect(existsSync(join(folder, 'in/a.csv'))).toBe(cleanSource === 'off');
  });

  test('for a stray file that is then filtered out', async () => {
    const { run, rows } = project({ 'in/a.csv': '1,a\n', 'in/b.gz': Buffer.from([0x1f, 0x8b, 1, 2, 3]) });
    await expect(run()).rejects.toThrow('leave it out with pathGlobFilter');
    expect(await run({ pathGlobFilter: '*.csv' })).toEqual([expect.stringContaining('b.gz was planned')]);
    expect(rows()).toEqual([{ id: 1, name: 'a' }]);
  });

  test('for a timestampFormat on a file sink', async () => {
    const { run, rows } = project({ 'in/a.csv': '2024-07-01T22:30:00Z\n' });
    const source = { schema: 'placedAt TIMESTAMP' };
    const error = await run(source, { sinks: { out: { ...OUT.out, timestampFormat: 'dd/MM/yyyy' } } }).catch(String);
    await run(source, { steps: [{ withColumn: { name: 'placedAt', expression: /strftime.*\)/.exec(error)[0] } }] });
    expect(rows()).toEqual([{ placedAt: '02/07/2024 00:30' }]);
  });
});

test.each([
  [{ steps: [{ where: 'name = "a"' }] }, "put it in 'single quotes'"],
  [{ steps: [{ select: ["date_format(current_date, 'yyyy')"] }] }, "Functions are DuckDB's"],
  [{ steps: [{ where: 'order > 1' }] }, 'put its name in backticks'],
  [{ sinks: { out: { format: 'csv', path: 'in/out' } } }, '"out" is inside the source\'s path'],
  [{ deadLetters: { format: 'json', path: './in/' } }, '"deadLetters" is inside the source\'s path'],
  [{ checkpointLocation: './in/checkpoint' }, '"checkpointLocation" is inside the source\'s path'],
])('%j is refused with its line and the way out', async (mistake, advice) => {
  const error = await project({ 'in/a.csv': '1,a\n' }).run({}, mistake).catch(String);
  expect(error).toMatch(/pipeline\.yaml:\d+/);
  expect(error).toContain(advice);
});

test('output may go beside the input, or to a hidden folder in it', async () => {
  const { folder, run } = project({ 'in/a.csv': '1,a\n' });
  const sinks = { beside: { format: 'json', path: './in-out' }, hidden: { format: 'json', path: './in/_out' } };
  for (const _ of ['first', 'second']) await run({}, { sinks });
  expect(jsonLines(join(folder, 'in/_out'))).toEqual([{ id: 1, name: 'a' }]);
});

test('a pattern that matches nothing is a warning', async () => {
  const warnings = await project({ 'in/a.csv': '1,a\n' }).run({ path: './in/*.CSV' });
  expect(warnings).toEqual([expect.stringContaining('No file matches')]);
});

test.each(['{"data":[{"id":1}]}', '{\n"data": [{"id": 1}]\n}'])(
  'the wrapped records in %j are a warning',
  async (text) => {
    const source = { format: 'json' };
    expect(await project({ 'in/a.json': text }).run(source)).toEqual([expect.stringContaining('explode it')]);
    const { run, rows } = project({ 'in/a.json': text });
    const steps = [{ explode: 'data' }, { select: ['data.id'] }];
    expect(await run({ ...source, schema: 'data ARRAY<STRUCT<id: INT>>' }, { steps })).toEqual([]);
    expect(rows()).toEqual([{ id: 1 }]);
  },
);

test('a step that declares DOUBLE does not change a whole number', async () => {
  const input = [{ n: 2n ** 53n }, { n: 9023393775362049n }];
  const { rows, letters } = await transform('n BIGINT', input, (stream) => stream.as(schema('n DOUBLE')), {
    deadLetters: true,
  });
  expect(rows).toEqual([{ n: 2 ** 53 }]);
  expect(letters).toMatchObject([{ reason: expect.stringContaining('9023393775362049 does not fit DOUBLE') }]);
});

describe('partition folders that the schema lacks', () => {
  const files = { 'in/day=01/city=A%2FB/a.csv': '1,a\n', 'in/loose.csv': '2,b\n' };

  test('are added to DDL', async () => {
    const { run, rows } = project(files);
    expect(await run()).toEqual([]);
    expect(rows()).toEqual([
      { id: 1, name: 'a', day: '01', city: 'A/B' },
      { id: 2, name: 'b', day: null, city: null },
    ]);
  });

  test('leave a typed row as it is declared, with a warning', async () => {
    const [{ folder }, sink] = [project(files), memorySink()];
    const Row = schema({ id: t.int(), name: t.string(), city: t.string().nullable() });
    const source = fileSource({ format: 'csv', path: join(folder, 'in'), schema: Row, pathGlobFilter: 'a.csv' });
    const warnings = await invokeCold(
      readStream(source).writeStream({ name: 'q', checkpointLocation: tempFolder() }).to(sink),
    );
    expect(sink.rows()).toEqual([{ id: 1, name: 'a', city: 'A/B' }]);
    expect(warnings).toEqual([expect.stringContaining('"day=" in')]);
  });
});

test('a step cannot put a null into a nested field that is not nullable', async () => {
  const whole = { s: { a: 1, list: [new Map([['k', 1]])] } };
  const holes = [
    { a: null, list: [] },
    { a: 1, list: [null] },
    { a: 1, list: [new Map([['k', null]])] },
  ];
  const { rows, letters } = await transform(
    's STRUCT<a: INT, list: ARRAY<MAP<STRING, INT>>>',
    [whole, ...holes.map((s) => ({ s })), { s: null }],
    (stream) => stream.as(schema('s STRUCT<a: INT NOT NULL, list: ARRAY<MAP<STRING, INT NOT NULL> NOT NULL>>')),
    { deadLetters: true },
  );
  expect(rows).toEqual([whole, { s: null }]);
  expect(letters.map(({ reason }) => reason)).toEqual(holes.map(() => expect.stringContaining('not nullable')));
});

describe('Parquet with INT96 timestamps', async () => {
  const python = await usePython('pyarrow');
  const WRITE = `
import sys, pyarrow as pa, pyarrow.parquet as pq
table = pa.table({'at': pa.array([1001], pa.timestamp('ns'))})
for name in 'ab': pq.write_table(table, f'{sys.argv[1]}/{name}.parquet', use_deprecated_int96_timestamps=True)`;

  test('warns once that nanoseconds are cut, unless truncateNanos is set', async () => {
    const path = tempFolder();
    await run(python, ['-c', WRITE, path]);
    const source = { format: 'parquet', path, schema: undefined };
    const warned = project({});
    expect(await warned.run(source)).toEqual([expect.stringContaining('INT96')]);
    expect(warned.rows()).toEqual(Array(2).fill({ at: '1970-01-01T00:00:00.000001Z' }));
    expect(await project({}).run({ ...source, truncateNanos: true })).toEqual([]);
  });
});
