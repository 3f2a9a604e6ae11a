// `npm run invoke [-- EVENT...]`: `serverless invoke local` on local services, for the events named or for all.
import { normalize } from 'node:path';
import { ROOT } from '../../test/services/tools.ts';
import { createJob } from './job.ts';
import { withLocalServices } from './local-services.ts';
import { heading, step } from './output.ts';
import { invokeLocal, resultIn, SAMPLES } from './samples.ts';

const named = process.argv.slice(2).map(normalize);
const unknown = named.find((path) => !SAMPLES.some(({ event }) => event === path));
if (unknown !== undefined) {
  console.error(`${unknown} is no sample event. Choose from: ${SAMPLES.map(({ event }) => event).join(', ')}`);
  process.exit(1);
}

await withLocalServices(async (services) => {
  const job = await createJob(services, 'pull');
  for (const sample of SAMPLES.filter(({ event }) => named.length === 0 || named.includes(event))) {
    // With no broker to pull from, the tick goes to the S3 pipeline.
    const canRun = sample.functionName !== 'flightsPull' || job.kafka !== undefined;
    const call = canRun ? sample : ({ ...sample, functionName: 'files', key: 'flights/scheduled.json' } as const);
    heading(`serverless invoke local --stage local --function ${call.functionName} --path ${call.event}`);
    const output = await invokeLocal(call, job, ROOT);
    const { status, batches } = resultIn(output);
    if (named.length > 0) console.log(output);
    for (const { inputRows, sinks } of batches) {
      const written = sinks.map(({ name, rows }) => `${name} ${rows}`).join(', ');
      step(status, `${inputRows} flights in; rows out: ${written}`, 'green');
    }
    if (status !== 'committed') return false;
  }
  return true;
});
