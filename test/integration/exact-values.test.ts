import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { millrace, project } from '../cli/millrace.ts';
import { consumed } from '../connectors/kafka/support.ts';
import { createDatabase, createTopic, run, startMariaDb, usePython, useService, useTool } from '../services/index.ts';

const kafka = useService('kafka');
const python = await usePython('pyarrow');
useTool('mariadbd');

const NAMES = ['key', 'load', 'at', 'back`tick', `"quo'te"`];
const [BIG, EXACT, TEXT] = ['9023393775362049', '12345678901234567890.123456789', `😀 \\' "); --`];
/** New York's clocks skipped this time of day. */
const INSTANT = '2024-03-10T02:30:00.123456Z';
const EXPECTED = [BIG, EXACT, INSTANT, TEXT, '2024-03-10'];

const jsonOf = (values) => `{${NAMES.map((name, at) => `${JSON.stringify(name)}:${values[at]}`).join(',')}}`;
const csvOf = (values) => values.map((value) => `"${value.replaceAll('"', '""')}"`).join(',');
const JSON_LINES = [
  jsonOf([BIG, EXACT, '"2024-03-10T10:30:00.123456+08:00"', JSON.stringify(TEXT), '"2024-03-10"']),
  jsonOf(['1.7', 0, null, null, null]),
];
const CSV_LINES = [csvOf(NAMES), `${BIG},${EXACT},2024-03-10 02:30:00.123456,${csvOf([TEXT])},2024-03-10`, '1.7,0,,,'];

const PIPELINE = `
import { format, readStream, schema, t } from 'millrace';
const { source, sinks, names } = JSON.parse(process.env.SETUP);
const types = [t.bigint(), t.decimal(29, 9), t.timestamp(), t.string(), t.date()];
const Row = schema(Object.fromEntries(names.map((name, at) => [name, types[at].nullable()])));
const connector = ({ kind, ...options }) => format(kind).options(options);
export default readStream(connector({ ...source, schema: Row }))
  .map((row) => ({ ...row }))
  .writeStream({ name: 'exact', checkpointLocation: './checkpoint', deadLetters: connector({ kind: 'json', name: 'dead', path: './dead' }) })
  .to(...sinks.map(connector));`;

const READ_FILES = `
import csv, datetime, glob, json, sys, pyarrow.orc, pyarrow.parquet
def path(name): return glob.glob(f'{sys.argv[1]}/{name}/*.{name if name != "dead" else "json"}')[0]
def text(value): return value.strftime('%Y-%m-%dT%H:%M:%S.%fZ') if isinstance(value, datetime.datetime) else str(value)
def lines(name): return [json.loads(line, parse_int=str, parse_float=str) for line in open(path(name), encoding='utf8')]
def table(read): return [{name: text(value) for name, value in row.items()} for row in read.to_pylist()]
print(json.dumps({
  'json': lines('json'), 'dead': lines('dead'), 'csv': list(csv.DictReader(open(path('csv'), encoding='utf8'))),
  'parquet': table(pyarrow.parquet.ParquetFile(path('parquet')).read()), 'orc': table(pyarrow.orc.read_table(path('orc'))),
}))`;

let server: Awaited<ReturnType<typeof startMariaDb>>;
beforeAll(async () => {
  server = await startMariaDb(['--default-time-zone=+08:00', '--sql-mode=NO_BACKSLASH_ESCAPES']);
});
afterAll(() => server?.stop());

async function sourceOf(kind) {
  if (kind !== 'kafka') return { kind, path: `./in.${kind}` };
  const topic = await createTopic(kafka);
  await topic.produce(JSON_LINES);
  return { kind, brokers: kafka.brokers, subscribe: topic.name, startingOffsets: 'earliest' };
}

test.each(['json', 'csv', 'kafka'])(
  'values from %s reach each sink exactly through a callback, with the host in New York and the server at +08:00',
  async (kind) => {
    const [source, database, topic] = await Promise.all([
      sourceOf(kind),
      createDatabase(server.address),
      createTopic(kafka),
    ]);
    await database.query(
      'CREATE TABLE own (`key` BIGINT, `load` DECIMAL(29,9), at TIMESTAMP(6) NULL, `back``tick` TEXT, `"quo\'te"` DATE)',
    );
    const sinks = [
      ...['json', 'csv', 'parquet', 'orc'].map((each) => ({
        kind: each,
        path: each,
        ...(each === 'csv' && { header: true }),
      })),
      ...['own', 'created'].map((table) => ({ kind: 'mysql', name: table, url: database.url, table })),
      { kind: 'kafka', brokers: kafka.brokers, topic: topic.name, key: 'key' },
      { kind: 'console', truncate: false },
    ];
    const cwd = project({ 'pipeline.mjs': PIPELINE, 'in.json': JSON_LINES.join('\n'), 'in.csv': CSV_LINES.join('\n') });
    const env = { TZ: 'America/New_York', SETUP: JSON.stringify({ source, sinks, names: NAMES }) };
    const ran = await millrace(['run', join(cwd, 'pipeline.mjs'), '--available-now'], { cwd, env });
    expect(ran.status, ran.stderr).toBe(0);

    const rowsOf = (values) => [Object.fromEntries(NAMES.map((name, at) => [name, values[at]]))];
    const rows = rowsOf(EXPECTED);
    const { dead, ...files } = JSON.parse(await run(python, ['-c', READ_FILES, cwd]));
    expect(files).toEqual({ json: rows, csv: rows, parquet: rows, orc: rows });
    expect(dead).toMatchObject([{ stage: 'decode', reason: expect.stringMatching(/"key".*1\.7/) }]);
    for (const table of ['own', 'created']) {
      expect(await database.query(`SELECT * FROM ${table}`)).toEqual(
        rowsOf(EXPECTED.with(2, '2024-03-10 02:30:00.123456')),
      );
    }
    const value = jsonOf([BIG, EXACT, ...EXPECTED.slice(2).map((each) => JSON.stringify(each))]);
    expect(await consumed(topic, 1)).toMatchObject([{ key: BIG, value }]);
    expect(ran.stdout).toContain(`|${BIG}|${EXACT}|2024-03-10 02:30:00.123456|`);
  },
  180_000,
);
