import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createDatabase, createTopic, freePort, useService } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { millrace, project, tableRows } from './millrace.ts';

const pipeline = (source, rest = 'sinks: { out: { format: json, path: ./out } }') =>
  `name: p\ncheckpointLocation: ./checkpoint\nsource: ${source}\n${rest}\n`;
const filesIn = (folder) => readdirSync(folder).filter((name) => name !== 'node_modules');

describe('validate', () => {
  const mariadb = useService('mariadb');

  test('refuses a step that does not fit, at its line', async () => {
    const cwd = project({ 'p.yaml': `${pipeline('{ format: rate }')}steps:\n  - drop: valu\n` });
    const { status, stderr } = await millrace(['validate', 'p.yaml'], { cwd });
    expect(status).toBe(1);
    expect(stderr).toMatch(/INVALID_PLAN: .*p\.yaml:6:5: .*no column "valu"\. Did you mean "value"/);
  });

  test('with --connect, reports every check, shows no password and changes nothing', async () => {
    const database = await createDatabase(mariadb);
    const down = `mysql://app:hunter22@127.0.0.1:${await freePort()}/db`;
    const sinks = `sinks:
  up: { format: mysql, url: "${database.url}", table: t }
  down: { format: mysql, url: "${down}", table: t }
  screen: { format: console }`;
    const cwd = project({ 'p.yaml': pipeline('{ format: rate }', sinks) });
    expect(await millrace(['validate', 'p.yaml'], { cwd })).toMatchObject({ status: 0, stderr: '' });
    const { status, stdout, stderr } = await millrace(['validate', 'p.yaml', '--connect'], { cwd });
    expect(stdout).toMatch(
      /ok +checkpoint.*\nok +state.*\nok +rate source\nok +sink up\nFAILED +sink down.*\nskipped +sink screen/,
    );
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^millrace: SINK_FAILED: 1 of 6 checks failed/)]);
    expect(stdout + stderr).not.toContain('hunter22');
    expect([await database.query('SHOW TABLES'), filesIn(cwd)]).toEqual([[], ['p.yaml']]);
  });

  test('with --connect, finds a checkpoint that the changed pipeline would be refused by', async () => {
    const first = pipeline('{ format: rate }');
    const cwd = project({ 'p.yaml': first, 'q.yaml': `${first}steps: [dropDuplicates]` });
    await millrace(['run', 'p.yaml', '--once'], { cwd });
    expect((await millrace(['validate', 'q.yaml', '--connect'], { cwd })).stderr).toMatch(/^millrace: STATE_MISMATCH/);
  });
});

describe('preview', () => {
  test("shows the output and a sink's own rows, and leaves input, checkpoint and sinks alone", async () => {
    const sinks =
      'sinks:\n  all: { format: json, path: ./a }\n  big: { format: json, path: ./b, steps: [where: n > 2] }';
    const source = '{ format: csv, path: ./in, schema: n INT, cleanSource: delete }';
    const cwd = project({ 'p.yaml': pipeline(source, sinks), 'in/a.csv': '1\n2\n3\n' });
    const { stdout } = await millrace(['preview', 'p.yaml', '--rows', '2'], { cwd });
    expect(tableRows(stdout).flat()).toEqual(['n', '1', '2', 'n', '3']);
    expect(stdout).toContain('sink big:');
    expect([filesIn(cwd), filesIn(join(cwd, 'in'))]).toEqual([['in', 'p.yaml'], ['a.csv']]);
  });

  test('reads on until a window closes, and explains one that stays open', async () => {
    const cwd = project();
    for (const name of ['in', 'pipeline.yaml']) {
      cpSync(join(ROOT, 'examples/delays', name), join(cwd, name), { recursive: true });
    }
    const closed = await millrace(['preview', 'pipeline.yaml'], { cwd });
    expect(tableRows(closed.stdout)).toContainEqual(['2026-03-02 08:00:00', '2026-03-02 09:00:00', 'SFO', '2']);
    expect(closed.stdout).toMatch(/dead letters:[\s\S]*"unknown" does not fit INT/);
    const open = await millrace(['preview', 'pipeline.yaml', '--batches', '1'], { cwd });
    expect(open.stderr).toContain('--output-mode update');
  });

  test('takes pushed records from an event, and does not call foreachBatch', async () => {
    const record = { topic: 't', partition: 0, offset: 0, timestamp: 1, value: btoa('{"n":8}') };
    const cwd = project({
      'e.json': JSON.stringify({ eventSource: 'aws:kafka', records: { 't-0': [record] } }),
      'p.mjs': `
        import { readStream } from 'millrace';
        import { kafkaSource } from 'millrace/kafka';
        export default readStream(kafkaSource({ subscribe: 't', delivery: 'push', schema: 'n INT' }))
          .writeStream({ name: 'p', checkpointLocation: './checkpoint' }).foreachBatch(() => process.exit(9));`,
    });
    const { status, stdout } = await millrace(['preview', 'p.mjs', '--event', 'e.json'], { cwd });
    expect([status, tableRows(stdout).flat()]).toEqual([0, ['n', '8']]);
  });

  describe('from Kafka', () => {
    const kafka = useService('kafka');

    test('shows the earliest records of a source that starts at latest, and says so', async () => {
      const topic = await createTopic(kafka, { partitions: 1 });
      await topic.produce(['{"n":1}', '{"n":2}']);
      const source = `{ format: kafka, brokers: "${kafka.brokers}", subscribe: ${topic.name}, schema: n INT }`;
      const { stdout, stderr } = await millrace(['preview', 'p.yaml'], {
        cwd: project({ 'p.yaml': pipeline(source) }),
      });
      expect([tableRows(stdout).flat(), stderr]).toEqual([
        ['n', '1', '2'],
        expect.stringContaining('a real run skips these'),
      ]);
    });
  });
});

describe('schema', () => {
  test('prints DDL, or TypeScript', async () => {
    const cwd = project({ 'a.csv': 'id;Full Name\n1;x\n', 'a.json': '{"tags":["a"],"p q":{"ok":true}}' });
    expect((await millrace(['schema', 'a.csv', '-o', 'sep=;'], { cwd })).stdout).toBe(
      'id BIGINT, `Full Name` STRING\n',
    );
    expect((await millrace(['schema', 'a.json', '--typescript'], { cwd })).stdout).toBe(`schema({
  tags: t.array(t.string().nullable()).nullable(),
  "p q": t.struct({ ok: t.boolean().nullable() }).nullable(),
})
`);
  });
});
