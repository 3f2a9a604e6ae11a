/** The input, and the checks that an output holds exactly its rows. */
import { DuckDBInstance } from '@duckdb/node-api';
import { literal } from '../lib/batch/sql.ts';
import { FLIGHTS_3M_PARQUET } from '../test/services/flights.ts';

export const ALL_FLIGHTS = 3_000_000;

/** A flight as text, in DuckDB's SQL. */
export const FLIGHT_TEXT = 'epoch_ms(date), delay, distance, origin, destination';

/** For a select list that is written as JSON. */
export const ISO_DATE = "strftime(date, '%Y-%m-%dT%H:%M:%SZ') AS date";

/** The first flights, in order of time, each with an `id`. Past the last they start over. */
export function flights(count: number): string {
  const rounds = Array.from(
    { length: Math.ceil(count / ALL_FLIGHTS) },
    (_, round) =>
      `SELECT file_row_number + ${round * ALL_FLIGHTS} AS id, date, delay, distance, origin, destination
       FROM read_parquet(${literal(FLIGHTS_3M_PARQUET)}, file_row_number = true)
       WHERE file_row_number < ${count - round * ALL_FLIGHTS}`,
  );
  return `(${rounds.join(' UNION ALL ')})`;
}

/** The Parquet files that a plain listing of a folder shows. */
export function parquetIn(folder: string): string {
  return `read_parquet(${literal(`${folder}/**/part-*.parquet`)}, hive_partitioning = true)`;
}

/** Runs a statement in a DuckDB of the benchmark's own. Returns its first row's values, joined by spaces. */
export async function duckdb(sql: string): Promise<string> {
  const instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' });
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(`SET TimeZone = 'UTC'; ${sql}`)).getRows()[0]?.join(' ') ?? '';
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}

/** The count of rows and the sum of their hashes. A lost, repeated or changed row changes it, and their order does not. */
export function digest(columns: string, relation: string): Promise<string> {
  return duckdb(`SELECT count(*), sum(('0x' || md5(concat_ws('|', ${columns}))[:8])::BIGINT) FROM ${relation}`);
}

/** The same in MySQL's SQL, as one column. */
export function mysqlDigestSql(columns: string): string {
  return `concat(count(*), ' ', sum(CAST(conv(left(md5(concat_ws('|', ${columns})), 8), 16, 10) AS UNSIGNED)))`;
}

export function requireDigest(place: string, found: string, expected: string): void {
  if (found !== expected) throw new Error(`${place} is wrong. Its row count and hash are ${found}, not ${expected}.`);
}
