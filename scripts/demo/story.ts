import { setTimeout as delay } from 'node:timers/promises';
import type { HandlerResult } from 'millrace/lambda';
import type { Job } from './job.ts';
import { produce } from './kafka.ts';
import { count, step } from './output.ts';
import { readSinks } from './read-back.ts';
import { type FlightRecord, mskEvent } from './records.ts';
import { Killed, Sandbox } from './sandbox.ts';
import { type Tripwire, tripwireBefore } from './tripwire.ts';

/** Its lease outlives a killed invocation until its timeout, so that one has a short one. */
const DOOMED_TIMEOUT_MS = 10_000;

/** Sends the records through a bundle in five invocations, of which the second is killed. */
export async function runStory(job: Job, bundleFolder: string, records: readonly FlightRecord[]): Promise<void> {
  const tripwire = await tripwireBefore(job.env.AWS_ENDPOINT_URL_DYNAMODB ?? '');
  const env = { ...job.env, AWS_ENDPOINT_URL_DYNAMODB: tripwire.endpoint };
  const deliver = deliverer(job, records);
  const quarter = records.length / 4;
  let sandbox = new Sandbox(bundleFolder, env);
  try {
    report('invocation 1', await sandbox.invoke(await deliver(0, quarter)));

    const event = await deliver(quarter, 2 * quarter);
    const leaseEndsAtMs = Date.now() + DOOMED_TIMEOUT_MS;
    await killBeforeCommit(sandbox, event, tripwire);
    step('invocation 2', 'killed with SIGKILL, after writing to the sinks and before its commit', 'red');
    const held = (await readSinks(job)).map(({ sink, rows }) => `${sink.split(/[ ,]/)[0]} ${count(rows)}`);
    step('', `the checkpoint knows of ${count(quarter)} flights; the sinks hold rows: ${held.join(', ')}`);
    step('', "waiting for the dead invocation's lease to run out");
    await delay(Math.max(0, leaseEndsAtMs - Date.now()));

    sandbox = new Sandbox(bundleFolder, env);
    // A trigger may redeliver with other boundaries. A schedule just ticks again.
    report('invocation 3', await sandbox.invoke(await deliver(quarter / 2, 3 * quarter)));
    const last = await deliver(3 * quarter, records.length);
    report('invocation 4', await sandbox.invoke(last));
    step(job.delivery === 'push' ? 'trigger' : 'schedule', 'the same event once more');
    report('invocation 5', await sandbox.invoke(last));
  } finally {
    await sandbox.kill();
    tripwire.close();
  }
}

/** Gives a function that makes the event for a range of the records: they are in it, or now in the topic. */
function deliverer(job: Job, records: readonly FlightRecord[]): (from: number, to: number) => Promise<object> {
  let sent = 0;
  return async (from, to) => {
    const [fresh, repeated] = [records.slice(sent, to), sent - from];
    const range = (start: number): string => `flights ${count(start + 1)} to ${count(to)}`;
    sent = to;
    if (job.delivery === 'push') {
      step('trigger', `delivers ${range(from)}${repeated > 0 ? `, ${count(repeated)} of them again` : ''}`);
      return mskEvent(job.topic, records.slice(from, to));
    }
    if (job.kafka) await produce(job.kafka, job.topic, fresh);
    step('producer', `sends ${range(to - fresh.length)}`);
    return { source: 'aws.events', 'detail-type': 'Scheduled Event', detail: {} };
  };
}

async function killBeforeCommit(sandbox: Sandbox, event: object, tripwire: Tripwire): Promise<void> {
  tripwire.onCommit = () => void sandbox.kill();
  const outcome = await sandbox.invoke(event, DOOMED_TIMEOUT_MS).catch((error: unknown) => error);
  tripwire.onCommit = undefined;
  if (!(outcome instanceof Killed)) throw new Error('The invocation ended before it was killed.', { cause: outcome });
}

function report(label: string, { status, batches }: HandlerResult): void {
  const rows = (isReplay: boolean): number =>
    batches.filter(({ attempts }) => attempts > 1 === isReplay).reduce((sum, { inputRows }) => sum + inputRows, 0);
  const parts = [
    rows(true) > 0 && `replays the ${count(rows(true))} uncommitted flights; a sink that has them skips them`,
    rows(false) > 0 && `commits ${count(rows(false))} new flights`,
  ].filter((part) => part !== false);
  for (const [at, text] of (parts.length > 0 ? parts : [`${status}: nothing new`]).entries()) {
    step(at === 0 ? label : '', text, 'green');
  }
}
