// `npm test [-- VITEST ARGUMENTS]`
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installIfNeeded, run, runOrExit } from './prepare.mjs';

installIfNeeded();
runOrExit('npm', ['run', '--silent', 'build']);

const folder = mkdtempSync(join(tmpdir(), 'millrace-report-'));
const report = join(folder, 'report.json');
const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${report}`];
const status = run('vitest', ['run', ...reporters, ...process.argv.slice(2)]);
const files = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')).testResults : [];
rmSync(folder, { recursive: true });

const outcomes = files.flatMap((file) => {
  const tests = file.assertionResults.map((test) => test.status);
  // A file can fail with no failed test in it: while it loads, or in a hook.
  return file.status === 'failed' && !tests.includes('failed') ? [...tests, 'failed'] : tests;
});
// So can the run: in its set-up, or by an unhandled error.
if (status !== 0 && !outcomes.includes('failed')) outcomes.push('failed');

const [passed, failed] = ['passed', 'failed'].map((kind) => outcomes.filter((outcome) => outcome === kind).length);
console.log(`${passed} passed, ${failed} failed, ${outcomes.length - passed - failed} skipped`);
process.exitCode = status;
