/** The fan-out's input topic, and a fresh set of sinks for each run. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { literal } from '../lib/batch/sql.ts';
import { download } from '../scripts/demo/read-back.ts';
import { createBucket, createCheckpointTable } from '../test/services/aws-clients.ts';
import { createTopic, kcat } from '../test/services/kafka-client.ts';
import { createDatabase, type TestDatabase } from '../test/services/mariadb-client.ts';
import { uniqueName } from '../test/services/names.ts';
import { requireTool } from '../test/services/tools.ts';
import { digest, duckdb, FLIGHT_TEXT, flights, ISO_DATE, mysqlDigestSql, parquetIn, requireDigest } from './flights.ts';
import type { FanOutJob } from './job.ts';
import type { Lab } from './lab.ts';

/** Millrace's default. */
export const BATCH_ROWS = 250_000;

const PARTITIONS = 2;
const TABLE = `CREATE TABLE flights (id BIGINT, date DATETIME(6), delay INT, distance INT, origin VARCHAR(8),
  destination VARCHAR(8), day DATE)`;
const JSON_COLUMNS =
  "{id: 'BIGINT', date: 'TIMESTAMPTZ', delay: 'INT', distance: 'INT', origin: 'TEXT', destination: 'TEXT', day: 'DATE'}";
const MYSQL_TEXT = "id, timestampdiff(SECOND, '1970-01-01', date) * 1000, delay, distance, origin, destination, day";

export interface Input {
  readonly topic: string;
  readonly rows: number;
  readonly digest: string;
}

export interface Variant {
  readonly batchRows?: number;
  readonly hasCallback?: boolean;
  /** Puts the files and the state on S3, and the checkpoint on DynamoDB. */
  readonly isOnAws?: boolean;
}

export interface Sinks {
  readonly job: FanOutJob;
  readonly database: TestDatabase;
}

/** Deals flights out over a new topic's partitions in turn, as JSON. */
export async function createInput(lab: Lab, rows: number): Promise<Input> {
  const { name } = await createTopic(lab.services.kafka, { partitions: PARTITIONS });
  const file = join(lab.newFolder(), 'records.json');
  for (let partition = 0; partition < PARTITIONS; partition++) {
    const share = `SELECT * REPLACE (${ISO_DATE}) FROM ${flights(rows)} WHERE id % ${PARTITIONS} = ${partition}`;
    await duckdb(`COPY (${share}) TO ${literal(file)}`);
    await kcat(lab.services.kafka, ['-P', '-t', name, '-p', String(partition), '-X', 'max.in.flight=1', '-l', file]);
  }
  await rm(file);
  return { topic: name, rows, digest: await digest(`id, ${FLIGHT_TEXT}, date::DATE`, flights(rows)) };
}

/** Gives `run` empty sinks, and returns its result only if each of them then holds exactly the input's rows. */
export async function checkedFanOut<T>(
  lab: Lab,
  input: Input,
  { batchRows = BATCH_ROWS, hasCallback = false, isOnAws = false }: Variant,
  run: (sinks: Sinks) => Promise<T>,
): Promise<T> {
  const { kafka, mariadb, s3, dynamodb } = lab.services;
  const folder = lab.newFolder();
  const [lake, messages] = [join(folder, 'lake'), join(folder, 'messages.json')];
  const [output, database, bucket, table] = await Promise.all([
    createTopic(kafka, { partitions: PARTITIONS }),
    createDatabase(mariadb),
    isOnAws && createBucket(s3),
    isOnAws && createCheckpointTable(dynamodb),
  ]);
  await database.query(TABLE);
  const job: FanOutJob = {
    kind: 'fan-out',
    name: uniqueName(),
    brokers: kafka.brokers.join(','),
    topic: input.topic,
    batchRows,
    hasCallback,
    mysqlUrl: database.url,
    outputTopic: output.name,
    ...(bucket && table
      ? { lake: `${bucket.url}/lake`, state: `${bucket.url}/state`, checkpoint: table.url }
      : { lake, checkpoint: join(folder, 'checkpoint') }),
  };

  const result = await run({ job, database });

  const [[inTable]] = await Promise.all([
    database.query(`SELECT ${mysqlDigestSql(MYSQL_TEXT)} AS digest FROM flights`),
    saveTopic(job.brokers, output.name, messages),
    bucket && download(bucket, 'lake/', lake),
  ]);
  const columns = `id, ${FLIGHT_TEXT}, day`;
  const inTopic = await digest(columns, `read_ndjson(${literal(messages)}, columns = ${JSON_COLUMNS})`);
  requireDigest('The MySQL table', String(inTable?.digest), input.digest);
  requireDigest('The output topic', inTopic, input.digest);
  requireDigest('The Parquet output', await digest(columns, parquetIn(lake)), input.digest);
  await Promise.all([database.query(`DROP DATABASE ${database.name}`), rm(folder, { recursive: true })]);
  return result;
}

/** Writes a topic's committed values to a file, one a line. */
export async function saveTopic(brokers: string, topic: string, path: string): Promise<void> {
  await using file = await open(path, 'w');
  // With its defaults, kcat waits half a second at the end, and a second whenever its queue is full.
  const settings = ['fetch.wait.max.ms=10', 'queued.min.messages=10000000', 'queued.max.messages.kbytes=2000000'];
  const args = ['-b', brokers, '-C', '-t', topic, '-o', 'beginning', '-e', '-q', ...settings.flatMap((s) => ['-X', s])];
  const [code] = await once(
    spawn(requireTool('kcat', 'kcat'), args, { stdio: ['ignore', file.fd, 'inherit'] }),
    'close',
  );
  if (code !== 0) throw new Error(`kcat could not read the topic ${topic}.`);
}
