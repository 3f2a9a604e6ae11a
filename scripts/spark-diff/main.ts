/**
 * Feeds Spark and Millrace the same seeded batches, and compares every batch's rows and the size of the state.
 * Usage: npm run spark-diff -- [--cases N] [--write-fixtures]. Spark's results are cached by case.
 */
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { python } from '../../test/services/python.ts';
import { CACHE, ROOT } from '../../test/services/tools.ts';
import { type Case, COLUMNS, caseOf, KIND_COUNT } from './cases.ts';
import { difference, type Result } from './compare.ts';
import { runOnMillrace } from './millrace.ts';

const FOLDER = join(CACHE, 'spark-diff');
const DRIVER = join(import.meta.dirname, 'spark.py');
const FIXTURES = join(ROOT, 'test', 'spark', 'fixtures', 'cases.jsonl');

function resultPath(testCase: Case): string {
  const hash = createHash('sha256')
    .update(JSON.stringify([COLUMNS, testCase]))
    .update(readFileSync(DRIVER));
  return join(FOLDER, `${testCase.seed}-${hash.digest('hex').slice(0, 16)}.json`);
}

async function runOnSpark(cases: readonly Case[]): Promise<void> {
  if (cases.length === 0) return;
  mkdirSync(FOLDER, { recursive: true });
  const jobs = cases.map((testCase) => ({ case: testCase, columns: COLUMNS, resultPath: resultPath(testCase) }));
  writeFileSync(join(FOLDER, 'jobs.json'), JSON.stringify(jobs));
  const env = { ...process.env, SPARK_LOCAL_IP: '127.0.0.1' };
  const { status } = spawnSync(await python('pyspark'), [DRIVER, 'jobs.json'], { cwd: FOLDER, env, stdio: 'inherit' });
  if (status !== 0) throw new Error('Spark failed, for the reason above. It needs Java 17 or later.');
}

const { values } = parseArgs({
  options: { cases: { type: 'string', default: String(KIND_COUNT * 8) }, 'write-fixtures': { type: 'boolean' } },
});
if (!/^[1-9]\d*$/.test(values.cases)) throw new Error('--cases takes a whole number from 1.');
const cases = Array.from({ length: Number(values.cases) }, (_, seed) => caseOf(seed));
await runOnSpark(cases.filter((testCase) => !existsSync(resultPath(testCase))));

const runs = cases.map((testCase): { case: Case; spark: Result } => ({
  case: testCase,
  spark: JSON.parse(readFileSync(resultPath(testCase), 'utf8')),
}));
let failures = 0;
for (const { case: testCase, spark } of runs) {
  const problem = await runOnMillrace(testCase).then((ours) => difference(testCase, spark, ours), String);
  if (problem === undefined) continue;
  failures++;
  console.log(`Seed ${testCase.seed}, ${testCase.mode} mode, ${JSON.stringify(testCase.steps)}: ${problem}\n`);
}
const batches = runs.flatMap((run) => run.spark.batches);
const rowCount = batches.reduce((sum, batch) => sum + batch.rows.length, 0);
console.log(
  `${runs.length - failures} of ${runs.length} cases equal Spark's (${batches.length} batches, ${rowCount} rows).`,
);
if (values['write-fixtures']) {
  const lines = runs.slice(0, KIND_COUNT).map((run) => `${JSON.stringify(run)}\n`);
  writeFileSync(FIXTURES, lines.join(''));
}
process.exitCode = failures > 0 ? 1 : 0;
