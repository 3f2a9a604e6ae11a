import { copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { literal } from '../../lib/batch/sql.ts';
import { FLIGHTS_3M_PARQUET } from '../../test/services/flights.ts';
import { uniqueName } from '../../test/services/names.ts';
import { ALL_FLIGHTS, digest, duckdb, FLIGHT_TEXT, flights, ISO_DATE, parquetIn, requireDigest } from '../flights.ts';
import type { FileJob, Files } from '../job.ts';
import type { Lab } from '../lab.ts';
import { alternate, count, type Outcome, seconds, totalMs, versusSpark } from '../measure.ts';
import type { Worker } from '../worker.ts';

const INPUT_FILES = 6;

interface Contest {
  readonly title: string;
  readonly atLeast: number;
  readonly from: Files;
  /** Each job reads what the one before it wrote. The last writes Parquet. */
  readonly jobs: readonly { readonly kind: FileJob['kind']; readonly format: Files['format'] }[];
  /** The output's columns as text, and a relation with the rows that it must hold. */
  readonly columns: string;
  readonly expected: string;
}

export async function partitioned(lab: Lab): Promise<Outcome> {
  const rows = lab.scaled(ALL_FLIGHTS);
  return contest(lab, {
    title: `${count(rows)} flights, JSON lines to Parquet by day, warm`,
    atLeast: 2,
    from: await inputFiles(lab, rows, 'json', ISO_DATE),
    jobs: [{ kind: 'partition', format: 'parquet' }],
    columns: `${FLIGHT_TEXT}, day`,
    expected: `(SELECT *, date::DATE AS day FROM ${flights(rows)})`,
  });
}

export async function windows(lab: Lab): Promise<Outcome> {
  const rows = lab.scaled(ALL_FLIGHTS);
  return contest(lab, {
    title: `${count(rows)} flights, hourly windows by origin, warm`,
    atLeast: 2,
    from: await inputFiles(lab, rows, 'parquet', 'date::TIMESTAMPTZ AS date'),
    jobs: [{ kind: 'windows', format: 'parquet' }],
    columns: 'epoch_ms(window_start), epoch_ms(window_end), origin, flights, delay',
    expected: `(
      SELECT *, window_start + INTERVAL 1 HOUR AS window_end
      FROM (SELECT date_trunc('hour', date) AS window_start, origin, count(*) AS flights, sum(delay) AS delay
        FROM ${flights(rows)} GROUP BY 1, 2)
      WHERE window_end <= (SELECT max(date) - INTERVAL 10 MINUTES FROM ${flights(rows)}))`,
  });
}

/** Takes the data set's own file, and so does not scale. */
export async function orc(lab: Lab): Promise<Outcome> {
  const path = lab.newFolder();
  await copyFile(FLIGHTS_3M_PARQUET, join(path, 'flights.parquet'));
  return contest(lab, {
    title: `${count(ALL_FLIGHTS)} flights, Parquet to ORC and back, warm`,
    atLeast: 0.5,
    from: { format: 'parquet', path },
    jobs: [
      { kind: 'convert', format: 'orc' },
      { kind: 'convert', format: 'parquet' },
    ],
    columns: FLIGHT_TEXT,
    expected: flights(ALL_FLIGHTS),
  });
}

async function inputFiles(lab: Lab, rows: number, format: Files['format'], dateSql: string): Promise<Files> {
  const path = lab.newFolder();
  for (let at = 0; at < INPUT_FILES; at++) {
    const part = `SELECT * EXCLUDE (id) REPLACE (${dateSql}) FROM ${flights(rows)} WHERE id * ${INPUT_FILES} // ${rows} = ${at}`;
    await duckdb(`COPY (${part}) TO ${literal(join(path, `${at}.${format}`))}`);
  }
  return { format, path };
}

async function contest(lab: Lab, { title, atLeast, from, jobs, columns, expected }: Contest): Promise<Outcome> {
  const wanted = await digest(columns, expected);
  await using spark = (await lab.spark('4g'))();
  await using millrace = (await lab.millrace('files'))();
  const timed = (worker: Worker) => async (): Promise<number> => {
    const folder = lab.newFolder();
    let [files, timeMs] = [from, 0];
    for (const { kind, format } of jobs) {
      const name = uniqueName();
      const to = { format, path: join(folder, format) };
      timeMs += totalMs(await worker.run({ kind, name, checkpoint: join(folder, name), from: files, to }));
      files = to;
    }
    requireDigest('The Parquet output', await digest(columns, parquetIn(files.path)), wanted);
    await rm(folder, { recursive: true });
    return timeMs;
  };
  const samples = await alternate({ runs: lab.runs, warmUps: 1 }, { spark: timed(spark), millrace: timed(millrace) });
  const peaksMb = { millrace: millrace.peakMb(), spark: spark.peakMb() };
  return { findings: [versusSpark(title, samples, seconds, atLeast)], samples: { ...samples, peaksMb } };
}
