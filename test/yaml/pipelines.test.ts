import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createHandler } from '../../lib/lambda/index.ts';
import { loadPipeline } from '../../lib/yaml/index.ts';
import { project } from '../cli/millrace.ts';
import { createBucket, createCheckpointTable, createDatabase, useService } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { HEAD, load, rowsOf, SINKS } from './load.ts';

const at = (minute) => `2026-01-01T00:${String(minute).padStart(2, '0')}:00Z`;
const EVENTS = {
  'in/1.csv': `a,1,${at(0)}\na,2,${at(1)}\nb,3,${at(1)}\na,2,${at(7)}\n`,
  'in/2.csv': `c,4,${at(59)}\n`,
};
const pipeline = (steps, rest = SINKS) => `${HEAD}${rest}
source: { format: csv, path: ./in, maxFilesPerTrigger: 1,
          schema: "k STRING, n INT, ts TIMESTAMP" }
steps:\n${steps.map((step) => `  - ${step}\n`).join('')}`;
const WATERMARK = 'withWatermark: { column: ts, delay: 1 minute }';
const values = (rows) => rows.map((row) => Object.values(row).join(' '));

describe('steps', () => {
  test.each([
    [['filter: n > 3', 'selectExpr: coalesce(k, k) AS j'], ['c']],
    [['where: n = 3', 'drop: ts, k', 'withColumnRenamed: { from: n, to: m }', 'as: m DECIMAL(4,1)'], ['3.0']],
    [['where: n = 3', 'toJson: { name: j, columns: [k, n] }', 'select: [j]'], ['{"k":"b","n":3}']],
    [['where: n = 3', 'select: ["[]::INT[] AS e", k]', 'explodeOuter: e'], [' b']],
    [['sql: { query: SELECT sum(n) AS s FROM batch, perBatch: true }'], ['8', '4']],
    [
      ['select: [k, n]', 'dropDuplicates'],
      ['a 1', 'a 2', 'b 3', 'c 4'],
    ],
    [
      [WATERMARK, 'dropDuplicatesWithinWatermark: k', 'select: k'],
      ['a', 'b', 'c'],
    ],
  ])('runs %j', async (steps, expected) => {
    expect(values((await rowsOf(pipeline(steps), EVENTS)).out)).toEqual(expected);
  });

  test.each([
    ['{ column: ts, duration: 10 minutes }', ['a 5.0', 'b 3.0']],
    ['{ column: ts, duration: 10 minutes, slide: 5 minutes }', ['a 2.0', 'a 3.0', 'a 5.0', 'b 3.0', 'b 3.0']],
    ['{ column: ts, gap: 3 minutes }', ['a 2.0', 'a 3.0', 'b 3.0']],
    ['{ count: 2 }', ['a 3.0']],
  ])('aggregates by the window %s', async (window, expected) => {
    const aggregate = `aggregate: { groupBy: k, window: ${window}, agg: { s: { sql: sum(n), type: "DECIMAL(9,1)" } } }`;
    const { out } = await rowsOf(pipeline([WATERMARK, aggregate, 'select: [k, s]']), EVENTS);
    expect(values(out).sort()).toEqual(expected);
  });

  test('aggregates by processing time, in the output mode given', async () => {
    const aggregate = 'aggregate: { window: { processingTime: 5000 weeks }, agg: { s: sum(n) } }';
    const { out } = await rowsOf(pipeline([aggregate, 'select: s'], `outputMode: Complete\n${SINKS}`), EVENTS);
    expect(values(out)).toEqual(['12']);
  });

  test("fills a sink's own steps, the dead letters and the late rows", async () => {
    const rest = `sinks:
  all: { format: memory }
  some: { format: memory, steps: [where: k = 'c', select: n] }
deadLetters: { format: memory }
lateRows: { format: memory, name: late }`;
    const files = { ...EVENTS, 'in/3.csv': 'd,x,\n', 'in/4.csv': `e,5,${at(2)}\n` };
    const rows = await rowsOf(pipeline([WATERMARK, 'dropDuplicates: [k, ts]'], rest), files);
    expect(rows).toMatchObject({ some: [{ n: 4 }], deadLetters: [{ raw: 'd,x,' }], late: [{ k: 'e' }] });
    expect(rows.all).toHaveLength(5);
  });

  test("runs the manual's example of a join with a file", async () => {
    const [text] = /^name: enrich\n[^`]*/m.exec(readFileSync(join(ROOT, 'docs/yaml.md'), 'utf8'));
    const line = `{"id":1,"country":"no","tags":["x","y"],"at":"${at(0)}"}\n`;
    const { screen } = await rowsOf(text, { 'in/a.txt': line + line, 'countries.csv': 'no,Europe\n' });
    expect(screen).toMatchObject(['x', 'y'].map((tag) => ({ id: 1n, tag, day: '2026-01-01', region: 'Europe' })));
  });
});

test("start() takes the file's trigger, unless it is given one", async () => {
  const { query, plan } = await load(pipeline([], `trigger: once\n${SINKS}`), {
    ...EVENTS,
    'in/3.csv': 'd,5,\n',
    'in/4.csv': 'e,6,\n',
  });
  await query.start().awaitTermination();
  expect(plan.outputs[0].sink.batches()).toHaveLength(1);
  await query.start({ trigger: 'availableNow' }).awaitTermination();
  expect(plan.outputs[0].sink.batches()).toHaveLength(4);
});

describe('with MySQL', () => {
  const mariadb = useService('mariadb');

  test('joins with a table', async () => {
    const database = await createDatabase(mariadb);
    await database.query("CREATE TABLE names (n INT, name TEXT); INSERT INTO names VALUES (3, 'three')");
    const join = `join: { table: { format: jdbc, url: "${database.url}", dbtable: names }, on: n }`;
    expect(values((await rowsOf(pipeline([join, 'select: [k, name]']), EVENTS)).out)).toEqual(['b three']);
  });
});

describe('on Lambda', () => {
  const [s3, dynamodb] = [useService('s3'), useService('dynamodb')];

  test('a handler loads the file, and runs it from S3 to S3', async () => {
    const [bucket, table] = await Promise.all([createBucket(s3), createCheckpointTable(dynamodb)]);
    await bucket.put('in/a.csv', '9007199254740993\n');
    const folder = project({
      'p.yaml': `
name: p
checkpointLocation: ${table.url}
stateLocation: ${bucket.url}/state
source: { format: csv, path: ${bucket.url}/in, schema: n BIGINT }
sinks: { out: { format: json, path: ${bucket.url}/out } }`,
    });
    const handler = createHandler(() => loadPipeline(new URL(`file://${folder}/p.yaml`)));
    const context = { getRemainingTimeInMillis: () => 50_000 };
    const statuses = [(await handler({}, context)).status, (await handler({}, context)).status];
    await handler.close();
    const written = await Promise.all(
      (await bucket.keys('out/part-')).map(async (key) => String(await bucket.get(key))),
    );
    expect([statuses, written]).toEqual([['committed', 'idle'], ['{"n":9007199254740993}\n']]);
  });
});
