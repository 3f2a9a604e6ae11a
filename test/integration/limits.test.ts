import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { MAIN, startNode } from '../cli/millrace.ts';
import { createDatabase, useService } from '../services/index.ts';
import { allFiles, jsonLines, linesIn, yamlProject } from './whole-helpers.ts';

const MIB = 2 ** 20;
const SLOW_MS = 240_000;
const REPORT_PEAK = "data:text/javascript,process.on('exit',()=>console.error('peak',process.resourceUsage().maxRSS))";
const OUTPUTS = { sinks: { out: { format: 'json', path: './out' } }, deadLetters: { format: 'json', path: './dead' } };
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** Runs the command sized as a function of 1 GB, and checks that it never held more. */
async function runIn1Gb({ folder, write }, pipeline, env = {}) {
  const args = ['--import', REPORT_PEAK, MAIN, 'run', write({ ...OUTPUTS, ...pipeline }), '--available-now'];
  const ran = await startNode(args, { env: { AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '1024', ...env } }).ended;
  expect(Number(/peak (\d+)/.exec(ran.stderr)?.[1]) / 1024, ran.stderr).toBeLessThan(1024);
  const letters = jsonLines(join(folder, 'dead')).map(({ origin, reason }) => `${basename(origin)}: ${reason}`);
  return { ...ran, letters: letters.sort(), lines: linesIn(join(folder, 'out')) };
}

test(
  'JSON past each limit is a dead letter, and what is within them is read',
  async () => {
    const nested = (depth) => `{"id":${depth},"s":${'['.repeat(depth)}${']'.repeat(depth)}}\n`;
    const project = yamlProject({
      'in/bomb.json.gz': Buffer.concat(Array(512).fill(gzipSync(Buffer.alloc(4 * MIB, ' ')))),
      'in/deep.json': nested(1_000_000) + nested(30),
      'in/long.json': `{"id":1,"s":"${'x'.repeat(100 * MIB)}"}\n{"id":2,"s":"${'x'.repeat(15 * MIB)}"}\n`,
    });
    const ran = await runIn1Gb(project, { source: { format: 'json', path: './in', schema: 'id INT, s STRING' } });
    expect(ran.status, ran.stderr).toBe(0);
    expect(ran.letters).toEqual([
      expect.stringMatching(/^bomb.json.gz: .*decompresses to more than/),
      expect.stringMatching(/^deep.json, line 1: .*32/),
      expect.stringMatching(/^long.json, line 1: .*16 MiB/),
    ]);
    const rows = ran.lines.map((line) => JSON.parse(line)).map(({ id, s }) => [id, s.length]);
    expect(rows.sort()).toEqual([
      [2, 15 * MIB],
      [30, 60],
    ]);
  },
  SLOW_MS,
);

test(
  'a CSV of 4,096 columns is read, and a line of millions of cells is a dead letter',
  async () => {
    const names = times(4096, (at) => `c${at}`);
    const project = yamlProject({
      'in/a.csv': [names, times(4096, (at) => at), `${','.repeat(4_000_000)}1`, ''].join('\n'),
    });
    const source = { format: 'csv', path: './in', schema: names.map((name) => `${name} INT`).join() };
    const ran = await runIn1Gb(project, { source });
    expect(ran.status, ran.stderr).toBe(0);
    expect(ran.lines.map((line) => Object.values(JSON.parse(line)))).toEqual([times(4096, (at) => at)]);
    expect(ran.letters).toEqual([expect.stringMatching(/^a.csv, line 3: .*cells/)]);
  },
  SLOW_MS,
);

test.each([
  [times(4097, (at) => `c${at} INT`).join(), 'more than the limit of 4096'],
  [`a ${'ARRAY<'.repeat(10_000)}INT${'>'.repeat(10_000)}`, 'nested more than 32 deep'],
])('a schema past a limit is refused (%#)', async (schema, message) => {
  const source = { format: 'json', path: './in', schema };
  await expect(yamlProject().run({ source, ...OUTPUTS })).rejects.toThrow(message);
});

test(
  'a batch for 200,000 partitions is refused with nothing written, and passes after a redeploy',
  async () => {
    const project = yamlProject({ 'in/a.csv': times(200_000, (id) => `${id},x\n`).join('') });
    const source = { format: 'csv', path: './in', schema: 'id INT, s STRING' };
    const by = (column) => ({ source, sinks: { out: { ...OUTPUTS.sinks.out, partitionBy: [column] } } });
    const ran = await runIn1Gb(project, by('id'));
    expect(ran).toMatchObject({
      status: 1,
      lines: [],
      stderr: expect.stringMatching(/LIMIT_EXCEEDED.*maxPartitionsPerBatch/),
    });
    await project.run(by('s'));
    expect(linesIn(join(project.folder, 'out/s=x'))).toHaveLength(200_000);
  },
  SLOW_MS,
);

test(
  'a wrong schema stops a large batch before its letters fill the memory',
  async () => {
    const source = { format: 'json', path: './in', schema: 'id INT' };
    const ran = await runIn1Gb(yamlProject({ 'in/a.json': '{"id":"x"}\n'.repeat(5_000_000) }), { source });
    expect(ran).toMatchObject({
      status: 1,
      letters: [],
      stderr: expect.stringContaining('100000 of 100000 records are bad'),
    });
  },
  SLOW_MS,
);

describe('a password', () => {
  const mariadb = useService('mariadb');

  test(
    'is in no output, checkpoint or dead letter, whether the login fails or a step quotes it',
    async () => {
      const { url } = await createDatabase(mariadb);
      const wrong = 'not-the-password';
      const project = yamlProject({ 'in/a.json': '{"id":1}\n{"id":2}\n' });
      const pipeline = {
        source: { format: 'json', path: './in', schema: 'id INT' },
        steps: [{ where: `if(id = 1, true, error('cannot reach ${url}'))` }],
        sinks: { db: { format: 'mysql', url: ['$', '{DB_URL}'].join(''), table: 't' } },
      };
      const refused = await runIn1Gb(project, pipeline, { DB_URL: url.replace(mariadb.password, wrong) });
      const stored = () => allFiles(join(project.folder, 'checkpoint')).map((path) => readFileSync(path, 'utf8'));
      const storedFailure = stored().join();
      const passed = await runIn1Gb(project, pipeline, { DB_URL: url });
      expect([refused.stderr, storedFailure]).toEqual(Array(2).fill(expect.stringContaining('Access denied')));
      expect(passed).toMatchObject({ status: 0, letters: [expect.stringContaining('tester:***@')] });
      const everything = JSON.stringify([refused, storedFailure, passed, stored()]);
      for (const password of [wrong, mariadb.password]) expect(everything).not.toContain(password);
    },
    SLOW_MS,
  );
});
