import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { run, tempFolder } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';

const SLOW = { timeout: 300_000 };

/** What `npm start` runs once it has installed, in a process group of its own, with no program on the PATH. */
function startDemo() {
  const temp = tempFolder();
  const env = { PATH: tempFolder(), TMPDIR: temp, NO_COLOR: '1' };
  const child = spawn(process.execPath, [join(ROOT, 'scripts/demo/main.ts')], { env, detached: true });
  onTestFinished(() => void child.kill());
  const demo = { child, temp, output: '', exitCode: once(child, 'close').then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (demo.output += text));
  return demo;
}

async function expectNothingLeft({ child, temp }) {
  const running = async () => (await run('ps', ['-A', '-o', 'pgid=,stat='])).split('\n');
  await expect.poll(running, { timeout: 20_000 }).not.toContainEqual(expect.stringMatching(`^ *${child.pid} +[^Z ]`));
  expect(readdirSync(temp).filter((name) => /^millrace-(s3|dynamodb|bundle)-/.test(name))).toEqual([]);
}

test('without Java or MariaDB, the demo runs on pushed events and says what it left out', SLOW, async () => {
  const demo = startDemo();
  expect(await demo.exitCode, demo.output).toBe(0);
  expect(demo.output).toMatch(
    /killed with SIGKILL.*replays the 5,000.*push +Parquet on S3 +DuckDB +20,000 +154,078 +ok/s,
  );
  expect(demo.output).toMatch(/Left out: .*install Java.*Left out: .*install MariaDB/s);
  await expectNothingLeft(demo);
});

test('an interrupted demo stops all that it started', SLOW, async () => {
  const demo = startDemo();
  await expect.poll(() => demo.output, SLOW).toContain('invocation 1');
  demo.child.kill('SIGINT');
  expect(await demo.exitCode).toBe(130);
  await expectNothingLeft(demo);
});
