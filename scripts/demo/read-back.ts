import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import type { TestBucket } from '../../test/services/aws-clients.ts';
import type { Job } from './job.ts';
import { consume } from './kafka.ts';

export interface Totals {
  readonly rows: number;
  readonly delay: number;
}

export interface Reading extends Totals {
  readonly sink: string;
  /** The client that read it. */
  readonly reader: string;
  readonly holdsOnlyLate: boolean;
}

export function totalsOf(flights: readonly { readonly delay: number }[]): Totals {
  return { rows: flights.length, delay: flights.reduce((sum, { delay }) => sum + delay, 0) };
}

/** Reads each sink that the job has, with a client that is not Millrace. */
export async function readSinks({ delivery, lake, database, kafka, alertTopic }: Job): Promise<Reading[]> {
  const files = await readLake(lake, `flights-${delivery}/`);
  const readings = [{ sink: 'Parquet on S3', reader: 'DuckDB', holdsOnlyLate: false, ...files }];
  if (database) {
    const [row] = await database.query(`SELECT count(*) AS n, sum(delay) AS delay FROM flights_${delivery}`);
    const totals = { rows: Number(row?.n), delay: Number(row?.delay) };
    readings.push({ sink: 'MySQL', reader: 'mariadb', holdsOnlyLate: false, ...totals });
  }
  if (kafka) {
    const totals = totalsOf((await consume(kafka, alertTopic)).map((value) => JSON.parse(value)));
    readings.push({ sink: 'Kafka, delay >= 15', reader: 'kafkajs', holdsOnlyLate: true, ...totals });
  }
  return readings;
}

/** Copies what Athena or Spark would list below a prefix: all but hidden names. Returns how many files that was. */
export async function download(bucket: TestBucket, prefix: string, folder: string): Promise<number> {
  const keys = (await bucket.keys(prefix)).filter((key) => !/\/[_.][^/]*$/.test(key));
  await Promise.all(
    keys.map(async (key) => {
      const path = join(folder, key.slice(prefix.length));
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, await bucket.get(key));
    }),
  );
  return keys.length;
}

export async function readLake(bucket: TestBucket, prefix: string): Promise<Totals> {
  const folder = await mkdtemp(join(tmpdir(), 'millrace-lake-'));
  const duckdb = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' });
  try {
    if ((await download(bucket, prefix, folder)) === 0) return totalsOf([]);
    const connection = await duckdb.connect();
    const result = await connection.runAndReadAll('SELECT delay FROM read_parquet($1)', [join(folder, '**', '*')]);
    connection.closeSync();
    return totalsOf(result.getRows().map(([delay]) => ({ delay: Number(delay) })));
  } finally {
    duckdb.closeSync();
    await rm(folder, { recursive: true });
  }
}
