import { loadFlights } from '../../test/services/flights.ts';
import { run } from '../../test/services/tools.ts';
import type { Job } from './job.ts';
import { produce } from './kafka.ts';
import { recordsOf } from './records.ts';

/** Enough to see every sink at work. */
const FLIGHTS_PER_CALL = 100;

export interface Sample {
  readonly event: string;
  readonly functionName: 'files' | 'flightsPull' | 'flightsPush';
  /** The key that the event announces in the input bucket. */
  readonly key?: string;
}

/** Each file of events/, and the function that it is for. */
export const SAMPLES: readonly Sample[] = [
  { event: 'events/schedule.json', functionName: 'flightsPull' },
  { event: 'events/s3.json', functionName: 'files', key: 'flights/first.json' },
  { event: 'events/s3-eventbridge.json', functionName: 'files', key: 'flights/second.json' },
  { event: 'events/msk.json', functionName: 'flightsPush' },
  { event: 'events/self-managed-kafka.json', functionName: 'flightsPush' },
];

/** Puts flights where the sample's function looks for them, runs `serverless invoke local`, and returns its output. */
export async function invokeLocal({ event, functionName, key }: Sample, job: Job, project: string): Promise<string> {
  const flights = (await loadFlights()).slice(0, FLIGHTS_PER_CALL);
  if (key) await job.input.put(key, JSON.stringify(flights));
  if (functionName === 'flightsPull' && job.kafka) await produce(job.kafka, job.topic, recordsOf(flights));
  const params = {
    pull: 'on',
    push: 'on',
    kafkaAuth: 'plaintext',
    brokers: job.env.KAFKA_BROKERS || 'none',
    clusterArn: 'none',
    mysqlSecret: job.env.MYSQL_URL_SECRET,
    pullTopic: job.topic,
    pullAlertTopic: job.alertTopic,
    pushAlertTopic: job.alertTopic,
  };
  const args = ['invoke', 'local', '--stage', 'local', '--function', functionName, '--path', event];
  args.push(...Object.entries(params).map(([name, value]) => `--param=${name}=${value}`));
  return run('serverless', args, { cwd: project, env: { ...process.env, ...job.env } });
}

/** The handler's result, which the framework prints last, after the function's log. */
export function resultIn(output: string): { status: string; batches: { inputRows: number; sinks: Written[] }[] } {
  return JSON.parse(output.slice(output.search(/^\{$/m)));
}

interface Written {
  readonly name: string;
  readonly rows: number;
}
