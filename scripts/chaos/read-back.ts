import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { kcat } from '../../test/services/kafka-client.ts';
import { download } from '../demo/read-back.ts';
import type { Expected } from './input.ts';
import type { Rig } from './rig.ts';
import { compare, type Finding } from './verdict.ts';

/** Reads every sink with a client that is not Millrace, and compares each row with the input. */
export async function readSinks(rig: Rig, { rows, letters }: Expected): Promise<Record<string, Finding>> {
  return {
    'Parquet on S3 (DuckDB)': compare(await readLake(rig), rows),
    'MySQL (mariadb)': compare(await readTable(rig), rows),
    'Kafka (kcat)': compare(await readTopic(rig), rows),
    'Dead letters on S3 (JSON.parse)': compare(await readLetters(rig), letters),
  };
}

const linesOf = (text: string): string[] => text.split('\n').filter(Boolean);

async function readLake({ bucket, folder }: Rig): Promise<string[]> {
  if ((await download(bucket, 'lake/', join(folder, 'lake'))) === 0) return [];
  const duckdb = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' });
  const connection = await duckdb.connect();
  const select = "SELECT concat_ws('|', id, amount, note) FROM read_parquet($1)";
  const result = await connection.runAndReadAll(select, [join(folder, 'lake', '**', '*.parquet')]);
  return result.getRows().map(String);
}

async function readTable({ database }: Rig): Promise<string[]> {
  const groups = await database.query(
    `SET SESSION group_concat_max_len = 100000000;
     SELECT GROUP_CONCAT(CONCAT_WS('|', id, amount, note) SEPARATOR '\n') AS text FROM output GROUP BY id DIV 10000`,
  );
  return groups.flatMap(({ text }) => linesOf(text ?? ''));
}

async function readTopic({ kafka }: Rig): Promise<string[]> {
  const flags = ['-C', '-t', 'output', '-o', 'beginning', '-e', '-q', '-X', 'isolation.level=read_committed'];
  return linesOf(await kcat(kafka, flags)).map((line) => {
    const { id, amount, note } = JSON.parse(line);
    return `${id}|${amount.toFixed(2)}|${note}`;
  });
}

async function readLetters({ bucket, folder }: Rig): Promise<string[]> {
  const dead = join(folder, 'dead');
  if ((await download(bucket, 'dead/', dead)) === 0) return [];
  const texts = [];
  for (const name of await readdir(dead)) texts.push(await readFile(join(dead, name), 'utf8'));
  return texts.flatMap(linesOf).map((line) => JSON.parse(line).raw);
}
