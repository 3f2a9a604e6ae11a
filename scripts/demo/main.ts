// `npm start`: the main job on real flights and local servers, with a crash in the middle.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bundle } from '../../lib/bundle/bundle.ts';
import { type Flight, loadFlights } from '../../test/services/flights.ts';
import type { Manifest } from '../../test/services/launcher.ts';
import { ROOT } from '../../test/services/tools.ts';
import { createJob, type Job } from './job.ts';
import { withLocalServices } from './local-services.ts';
import { count, heading, table } from './output.ts';
import { type Reading, readSinks, totalsOf } from './read-back.ts';
import { recordsOf } from './records.ts';
import { runStory } from './story.ts';

const TITLES = {
  pull: 'Pull: on a schedule, functions/flights-pull reads the topic',
  push: 'Push: an MSK trigger hands its events to functions/flights-push',
};

const flights = await loadFlights();
console.log(`Millrace: ${count(flights.length)} US flights of 2001, from Kafka to three sinks, exactly once.`);

await withLocalServices(async (services) => {
  const results = [];
  for (const delivery of services.kafka ? (['pull', 'push'] as const) : (['push'] as const)) {
    heading(TITLES[delivery]);
    const readings = await run(services, delivery);
    results.push(...readings.map((reading) => ({ delivery, ...reading, verdict: verdictOn(reading, flights) })));
  }
  heading('Read back by other clients');
  table(
    ['source', 'sink', 'client', 'rows', 'sum(delay)', ''],
    results.map(({ delivery, sink, reader, rows, delay, verdict }) => [delivery, sink, reader, rows, delay, verdict]),
  );
  const isRight = results.every(({ verdict }) => verdict === 'ok');
  heading(isRight ? 'The totals match the input: nothing lost, nothing twice.' : 'A sink does not match the input.');
  return isRight;
});

async function run(services: Manifest, delivery: Job['delivery']): Promise<Reading[]> {
  const entry = join(ROOT, 'functions', `flights-${delivery}`, 'handler.ts');
  const folder = mkdtempSync(join(tmpdir(), 'millrace-bundle-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  await bundle({ entry, folder, architecture: 'host', zip: false, tell: console.error });
  const job = await createJob(services, delivery);
  await runStory(job, folder, recordsOf(flights)).finally(job.close);
  return readSinks(job);
}

function verdictOn(reading: Reading, input: readonly Flight[]): string {
  const { rows, delay } = totalsOf(input.filter((flight) => !reading.holdsOnlyLate || flight.delay >= 15));
  return reading.rows === rows && reading.delay === delay ? 'ok' : `WRONG: expected ${count(rows)} and ${count(delay)}`;
}
