import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { confirmAndApply } from '../../lib/cli/operate/confirm.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream } from '../../lib/index.ts';
import { millrace, project } from '../cli/millrace.ts';
import { createCheckpointTable, tempFolder, useService } from '../services/index.ts';
import { failing, log } from './support.ts';

describe('with only the table and the name', () => {
  const dynamodb = useService('dynamodb');

  test('a stuck batch is found, skipped and listed, and its error cannot steer the terminal', async () => {
    const [{ url }, state] = [await createCheckpointTable(dynamodb), tempFolder()];
    const runOnce = (held, sink) =>
      readStream(log([held]))
        .writeStream({ name: 'q', checkpointLocation: url, stateLocation: state })
        .to(sink)
        .start({ trigger: 'once' })
        .awaitTermination();
    const command = (...args) => millrace([...args, '--checkpoint', url, '--name', 'q']);
    await runOnce([1], memorySink({ name: 'db' }));
    await expect(runOnce([1, 2], failing('db', 'bad \x1b[2J\x9b value'))).rejects.toThrow('bad');

    const [text, json, unasked] = await Promise.all([
      command('status'),
      command('status', '--json'),
      command('skip', '--state', state),
    ]);
    expect([text.status, json.status, unasked.status]).toEqual([2, 2, 1]);
    expect(text.stdout).toMatch(/main +stuck +0 .* 1, attempt 1\n[\s\S]*sink db: bad \\u001b\[2J\\u009b value/);
    expect(JSON.parse(json.stdout).lanes[0].lastError.message).toContain('\x1b[2J\x9b');
    expect((text.stdout + json.stdout + unasked.stdout).replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
    expect(unasked).toMatchObject({
      stdout: expect.stringContaining('Lost:'),
      stderr: expect.stringContaining('--yes'),
    });

    expect((await command('skip', '--state', state, '--batch', '1', '--yes')).status).toBe(0);
    expect((await command('history')).stdout).toMatch(/sink db\n.* main +0 +1 +1 [\s\S]*Skipped batch 1/);
  }, 120_000);
});

test('a pipeline file is paused, reset, resumed and reported on', async () => {
  const cwd = project({
    'in/1.json': '{"id": 1}',
    'p.yaml': `{ name: p, checkpointLocation: c, source: { format: json, path: in, schema: id INT },
      sinks: { out: { format: console } } }`,
  });
  const command = (name, ...args) => millrace([name, 'p.yaml', ...args], { cwd });
  await command('run', '--once');
  await command('pause', '--yes');
  const [noZone, reset] = await Promise.all([
    command('reset', '--to', '2020-01-01T00:00', '--yes'),
    command('reset', '--to', '2020-01-01T00:00Z', '--yes'),
  ]);
  expect(noZone).toMatchObject({ status: 1, stderr: expect.stringContaining('its zone') });
  expect(reset.stdout).toMatch(/Duplicated: all[\s\S]*The pause still holds/);
  await command('resume', '--yes');
  expect((await command('run', '--once')).stdout).toMatch(/Batch: 1[\s\S]*\| +1\|/);
  expect(await command('report')).toMatchObject({ status: 0, stdout: 'p-report.html\n' });
  expect(readFileSync(join(cwd, 'p-report.html'), 'utf8')).toMatch(/sink out[\s\S]*Reset to 2020-01-01T00:00:00Z/);
}, 120_000);

test.each([
  ['y\n', 1],
  ['\n', 0],
  ['no\n', 0],
  ['', 0],
])('at a terminal, the answer %j applies an operation %i times', async (answer, times) => {
  const terminal = Object.assign(new PassThrough().end(answer), { isTTY: true });
  const spies = [
    vi.spyOn(process, 'stdin', 'get').mockReturnValue(terminal),
    ...[process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write').mockReturnValue(true)),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    process.exitCode = undefined;
  });
  const apply = vi.fn(async () => 'Done.');
  await confirmAndApply({ lines: ['Do it.'], apply }, {});
  expect([apply.mock.calls.length, process.exitCode ?? 0]).toEqual([times, 1 - times]);
});
