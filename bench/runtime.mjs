// Stands in for Lambda's runtime: loads a bundle, and invokes its handler until a job has no input left. It is plain
// JavaScript, since loading Node's type stripper would count towards the cold start. worker.ts describes the protocol.
import { writeSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { pathToFileURL } from 'node:url';

const TIMEOUT_MS = 900_000;
const REPLIES = 3;

const { handler } = await import(pathToFileURL(`${process.argv[2]}/index.js`).href);

async function run(job, maxBatches) {
  const report = { batchMs: [] };
  while (report.batchMs.length < maxBatches) {
    const [startedAtMs, endsAtMs] = [performance.now(), Date.now() + TIMEOUT_MS];
    const { batches } = await handler(job, { getRemainingTimeInMillis: () => endsAtMs - Date.now() });
    if (batches.length === 0) break;
    report.batchMs.push(performance.now() - startedAtMs);
    // A Kafka batch gets its time once its records are fetched.
    report.firstReadAtMs ??= batches[0].batchTimeMs;
    report.committedAtMs = Date.now();
  }
  return report;
}

for await (const line of createInterface({ input: process.stdin })) {
  const { job, maxBatches = Number.POSITIVE_INFINITY } = JSON.parse(line);
  writeSync(REPLIES, `${JSON.stringify(await run(job, maxBatches))}\n`);
}
process.exit();
