import { cp } from 'node:fs/promises';
import { devNull } from 'node:os';
import { join } from 'node:path';
import { literal } from '../lib/batch/sql.ts';
import { kcat } from '../test/services/kafka-client.ts';
import { type Input, type Sinks, saveTopic } from './fan-out.ts';
import { duckdb, flights, ISO_DATE } from './flights.ts';
import type { Lab } from './lab.ts';

/**
 * The fan-out with no engine. Every output is encoded beforehand. The function that this returns reads the topic with
 * kcat, and then, side by side, produces with kcat, loads with the mariadb program and copies the files. It gives the
 * milliseconds that took.
 */
export async function prepareFloor(lab: Lab, input: Input): Promise<(sinks: Sinks) => Promise<number>> {
  const folder = lab.newFolder();
  const [lake, table, messages] = [join(folder, 'lake'), join(folder, 'table.tsv'), join(folder, 'messages.tsv')];
  const rows = `(SELECT *, date::DATE AS day FROM ${flights(input.rows)})`;
  const asText = "(FORMAT csv, HEADER false, DELIMITER '\t', QUOTE '')";
  await duckdb(`
    COPY ${rows} TO ${literal(lake)} (FORMAT parquet, PARTITION_BY (day), FILENAME_PATTERN 'part-{i}');
    COPY ${rows} TO ${literal(table)} ${asText};
    COPY (SELECT origin, to_json(flight) FROM (SELECT * REPLACE (${ISO_DATE}) FROM ${rows}) AS flight)
      TO ${literal(messages)} ${asText}`);
  return async ({ job, database }) => {
    const startedAtMs = performance.now();
    await saveTopic(job.brokers, job.topic, devNull);
    await Promise.all([
      kcat(lab.services.kafka, ['-P', '-t', job.outputTopic, '-K', '\t', '-l', messages]),
      database.query(`LOAD DATA LOCAL INFILE ${literal(table)} INTO TABLE flights`),
      cp(lake, job.lake, { recursive: true }),
    ]);
    return performance.now() - startedAtMs;
  };
}
