import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { readEventFile } from '../../lib/cli/event-file.ts';
import { run, useTool } from '../services/index.ts';
import { FROM_SOURCE, MAIN, millrace, project, SLOWLY, startMillrace, tableRows } from './millrace.ts';

const FILES = {
  'p.yaml': `
name: p
checkpointLocation: ./checkpoint
source: { format: csv, path: ./in, schema: n INT, maxFilesPerTrigger: 1 }
sinks: { screen: { format: print } }`,
  'in/a.csv': '1\n',
  'in/b.csv': '2\n',
  'in/c.csv': '3\n',
};

/** Its batch goes on for as long as `work` does. */
const slowModule = (work) => `
import { format, readStream } from 'millrace';
export default readStream(format('rate')).writeStream({ name: 'slow', checkpointLocation: './checkpoint' })
  .foreachBatch(async (batch, id) => { console.log('started', id); ${work}; console.log('finished', id); });`;

describe('run', () => {
  test('runs one batch with --once, and the rest with --available-now, with only the sink on stdout', async () => {
    const cwd = project(FILES);
    const once = await millrace(['run', 'p.yaml', '--once'], { cwd });
    const rest = await millrace(['run', 'p.yaml', '--available-now'], { cwd });
    expect([once, rest].map(({ status, stdout, stderr }) => [status, stdout.match(/\d(?=\D*$)/gm), stderr])).toEqual([
      [0, ['1'], ''],
      [0, ['2', '3'], ''],
    ]);
  });

  test('runs TypeScript that Node cannot strip, keeps its logs off stdout, and exits despite its timer', async () => {
    const cwd = project({
      'size.ts': 'export enum Size { Small = 7 }',
      'in/a.txt': 'x\n',
      'p.ts': `
        import { format, readStream } from 'millrace';
        import { Size } from './size';
        setInterval(() => {}, 1000);
        console.log('loading');
        export default readStream(format('text').option('path', new URL('./in', import.meta.url).href))
          .selectExpr(Size.Small + ' AS size')
          .writeStream({ name: 'p', checkpointLocation: './checkpoint' }).to(format('console'));`,
    });
    const { status, stdout, stderr } = await millrace(['run', 'p.ts', '--once'], { cwd });
    expect({ status, stderr, rows: tableRows(stdout) }).toEqual({
      status: 0,
      stderr: 'loading\n',
      rows: [['size'], ['7']],
    });
  });

  test('fails with one line and its code, and adds the stack only when asked', async () => {
    const cwd = project({ ...FILES, 'in/a.csv': '1\nx\n' });
    const plain = await millrace(['run', 'p.yaml', '--once'], { cwd });
    expect(plain).toMatchObject({ status: 1, stdout: '' });
    expect(plain.stderr).toMatch(/^millrace: BAD_RECORD: Pipeline p.*a\.csv, line 2.*\n$/);
    const traced = await millrace(['run', 'missing.yaml', '--stack'], { cwd });
    expect(traced.stderr).toMatch(
      /^millrace: BAD_FILE: Cannot read missing.yaml: there is no such file.*\n[\s\S]*\n +at /,
    );
  });

  test('says what is wrong with a module', async () => {
    const cwd = project({ 'none.mjs': 'export default 1', 'throws.mjs': '\nthrow new Error("no config")' });
    expect((await millrace(['run', 'none.mjs'], { cwd })).stderr).toMatch(
      /INVALID_PLAN: none.mjs does not export a query/,
    );
    expect((await millrace(['run', 'throws.mjs'], { cwd })).stderr).toBe(
      'millrace: INVALID_PLAN: throws.mjs:2:7: no config\n',
    );
  });

  test('lets the running batch commit at Ctrl-C', async () => {
    const cwd = project({ 'p.mjs': slowModule("await new Promise((go) => process.stdin.once('data', go))") });
    const { child, output, ended } = startMillrace(['run', 'p.mjs'], { cwd });
    await vi.waitFor(() => expect(output.stderr).toContain('started 0'), SLOWLY);
    child.kill('SIGINT');
    await vi.waitFor(() => expect(output.stderr).toContain('Stopping'), SLOWLY);
    child.stdin.write('go');
    expect(await ended).toMatchObject({ status: 0, stderr: expect.stringMatching(/finished 0\n$/) });
  });

  test('stops at once at a second Ctrl-C', async () => {
    const cwd = project({ 'p.mjs': slowModule('await new Promise(() => {})') });
    const { child, output, ended } = startMillrace(['run', 'p.mjs'], { cwd, env: { TMPDIR: cwd } });
    await vi.waitFor(() => expect(output.stderr).toContain('started 0'), SLOWLY);
    child.kill('SIGINT');
    await vi.waitFor(() => expect(output.stderr).toContain('Stopping'), SLOWLY);
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ signal: 'SIGINT' });
  });

  test('stops when stdout is closed, and the next run prints what could not be written', async () => {
    const cwd = project(FILES);
    const { child, ended } = startMillrace(['run', 'p.yaml'], { cwd });
    child.stdout.destroy();
    expect(await ended).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/^Stopped, since standard output.*\n$/),
    });
    expect((await millrace(['run', 'p.yaml', '--once'], { cwd })).stdout).toMatch(/1\D*$/);
  });
});

describe('run, on a terminal', () => {
  const script = useTool('script');

  test.runIf(process.platform === 'linux')('shows a progress line, erased before other output', async () => {
    const command = `'${process.execPath}' ${FROM_SOURCE} '${MAIN}' run p.yaml --available-now`;
    const env = { ...process.env, TERM: 'xterm' };
    const screen = await run(script, ['-qec', command, '/dev/null'], { cwd: project(FILES), env });
    const visible = screen.split('\r\n').map((line) => line.split('\r\x1b[2K').at(-1));
    expect(screen).toContain('p: batch 0 took');
    expect(visible.filter((line) => line.includes('batch'))).toEqual([
      expect.stringMatching(/^p: batch 2 took [\d,]+ ms \| rows in 3, out 3$/),
    ]);
  });
});

describe('invoke', () => {
  const record = (offset) => ({ topic: 't', partition: 0, offset, timestamp: 1, value: btoa(`{"n":${offset}}`) });
  const event = JSON.stringify({ eventSource: 'aws:kafka', records: { 't-0': [record(4), record(5)] } });

  test('handles an event saved as UTF-16 once, and prints the result last', async () => {
    const cwd = project({
      'p.yaml': FILES['p.yaml'].replace(
        /source.*/,
        'source: { format: kafka, subscribe: t, delivery: push, schema: n INT }',
      ),
      'e.json': Buffer.from(`\ufeff${event}`, 'utf16le'),
    });
    const first = await millrace(['invoke', 'p.yaml', '--event', 'e.json', '--timeout', '50s'], { cwd });
    const lines = first.stdout.trimEnd().split('\n');
    expect(lines).toHaveLength(3);
    expect(JSON.parse(lines[2])).toMatchObject({ status: 'committed', batches: [{ lane: 't-0', inputRows: 2 }] });
    const again = await millrace(['invoke', 'p.yaml', '--event', 'e.json'], { cwd });
    expect(again).toMatchObject({ status: 0, stdout: '{"status":"idle","more":false,"batches":[]}\n', stderr: '' });
  });

  test('reads a number that would be rounded as text, and says so', async () => {
    const warn = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const text = '{"a": "1e999 \\" 9007199254740993",\n"b": [9007199254740993, 9007199254740991, 1.50, 1e3, 1e999]}';
    const read = await readEventFile(join(project({ 'e.json': text }), 'e.json'));
    const [[warning]] = warn.mock.calls;
    warn.mockRestore();
    expect(read).toEqual({
      a: '1e999 " 9007199254740993',
      b: ['9007199254740993', 9007199254740991, 1.5, 1000, '1e999'],
    });
    expect(warning).toContain('e.json:2:7: the number 9007199254740993 would be rounded');
  });

  test.each([
    ['{\r\n  "a": 1,\r\n}', '3:1'],
    ['{\n  "a": [true, "N", NaN]\n}', '2:20'],
  ])('names the place of a syntax error in the event %j', async (text, place) => {
    const path = join(project({ 'e.json': text }), 'e.json');
    await expect(readEventFile(path)).rejects.toThrow(`${path}:${place}: this is not valid JSON.`);
  });
});
