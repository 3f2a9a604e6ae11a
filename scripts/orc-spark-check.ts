/** Checks ORC against Spark in both directions. It needs Java 17 or later, and installs PySpark on first use. */
import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { z } from 'zod';
import type { Cell } from '../lib/core/cells.ts';
import { schema } from '../lib/core/column-type.ts';
import { messageOf } from '../lib/core/errors.ts';
import { COMPRESSIONS, firstDifference, oracle, readOrc, readTruth, writeOrc } from '../test/formats/orc/helpers.ts';
import { python } from '../test/services/python.ts';

type Truth = Awaited<ReturnType<typeof readTruth>>;

/** More than three row groups. */
const ROW_COUNT = 32_000;
const ZONES = ['UTC', 'America/Los_Angeles', 'Europe/London', 'Asia/Kolkata', 'Australia/Sydney', 'GMT-03:30'];
const ANCIENT = ['0001-01-01 00:00:00', '1000-03-01 12:00:00.5', '1582-10-04 23:59:59', '1582-10-15 00:00:00'];

const folder = await mkdtemp(join(tmpdir(), 'millrace-orc-spark-'));
const read = async (name: string) => readOrc(await readFile(join(folder, `${name}.orc`)));

function report(check: string, problem: string | null | undefined): void {
  console.log(problem ? `FAIL  ${check}: ${problem}` : `ok    ${check}`);
  if (problem) process.exitCode = 1;
}

async function writeOurFiles({ fields, chunks }: Truth): Promise<void> {
  for (const compression of COMPRESSIONS) {
    const stripeBytes = compression === 'snappy' ? 2_000_000 : undefined;
    const bytes = await writeOrc(fields, chunks, { compression, stripeBytes });
    await writeFile(join(folder, `ours-${compression}.orc`), bytes);
  }
  const columns = [
    ANCIENT,
    ANCIENT.map((text) => text.slice(0, 10)),
    ANCIENT.map((text) => new Date(`${text.replace(' ', 'T')}Z`)),
  ];
  const bytes = await writeOrc(schema('text STRING, day DATE, moment TIMESTAMP').fields, [columns]);
  await writeFile(join(folder, 'ours-ancient.orc'), bytes);
}

async function runSpark(interpreter: string): Promise<void> {
  const script = join(import.meta.dirname, 'orc-spark-check.py');
  const env = { ...process.env, SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: interpreter };
  const { stdout } = await promisify(execFile)(interpreter, [script, folder, ...ZONES], { cwd: folder, env });
  const findings = z.record(z.string(), z.string().nullable()).parse(JSON.parse(stdout));
  for (const [check, problem] of Object.entries(findings)) report(check, problem);
}

/** What a row of Spark's must hold, going by its first cell, which is what the writer's clock showed. */
function clockRow([shown]: readonly Cell[]): Cell[] {
  const text = String(shown);
  const micros = BigInt(Date.parse(`${text.slice(0, 19)}Z`)) * 1000n + BigInt(text.slice(20));
  return [text, micros, Date.parse(text.slice(0, 10)) / 86_400_000, micros];
}

/** Spark writes a map's entries in the order of their keys' bytes. */
function sortedByKey(entries: Cell): Cell {
  const keyOf = (entry: Cell[]): Buffer => Buffer.from(String(entry[0]));
  return Array.isArray(entries) ? entries.toSorted((a, b) => Buffer.compare(keyOf(a), keyOf(b))) : entries;
}

async function readSparkFiles({ fields, rows: truth }: Truth): Promise<void> {
  const expected = truth.map((row) =>
    row.map((cell, at) => (fields[at]?.type.kind === 'map' ? sortedByKey(cell) : cell)),
  );
  for (const kind of [...COMPRESSIONS, '0.11']) {
    report(`We read every type: ${kind}`, firstDifference((await read(`spark-${kind}`)).rows, expected));
  }
  for (const [at, zone] of ZONES.entries()) {
    const { rows } = await read(`spark-zone-${at}`);
    report(`We read ${rows.length} times written in ${zone}`, firstDifference(rows, rows.map(clockRow)));
  }
  for (const cause of ['LZO', 'encrypted']) {
    const outcome = await read(`spark-${cause.toLowerCase()}`).then(() => 'it was read', messageOf);
    report(`We refuse a file, naming the cause: ${cause}`, outcome.includes(cause) ? undefined : outcome);
  }
}

try {
  const interpreter = await python('pyarrow', 'pyspark');
  await oracle(interpreter, 'make', folder, String(ROW_COUNT));
  const truth = await readTruth(join(folder, 'truth.parquet'));
  await writeOurFiles(truth);
  await runSpark(interpreter);
  await readSparkFiles(truth);
} finally {
  await rm(folder, { recursive: true, force: true });
}
