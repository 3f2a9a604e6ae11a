import { readStream, schema, t } from 'millrace';
import { fileSink } from 'millrace/files';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { mysqlSink } from 'millrace/mysql';
import type { FanOutJob } from '../job.ts';
import { perJob, settingsOf } from './per-job.ts';

const Flight = schema({
  id: t.bigint(),
  date: t.timestamp(),
  delay: t.int(),
  distance: t.int(),
  origin: t.string(),
  destination: t.string(),
});

export const handler = perJob((job: FanOutJob) => {
  const { brokers, topic, batchRows } = job;
  const lake = fileSink({ name: 'lake', path: job.lake, format: 'parquet', partitionBy: ['day'] });
  const db = mysqlSink({ name: 'db', url: job.mysqlUrl, table: 'flights' });
  const copy = kafkaSink({ name: 'copy', brokers, topic: job.outputTopic, key: 'origin' });
  const flights = readStream(
    kafkaSource({
      brokers,
      subscribe: topic,
      schema: Flight,
      startingOffsets: 'earliest',
      maxOffsetsPerTrigger: batchRows,
    }),
  );
  return (job.hasCallback ? flights.map((flight) => ({ ...flight, origin: flight.origin.trim() })) : flights)
    .withColumn('day', t.date(), 'CAST(date AS DATE)')
    .writeStream(settingsOf(job))
    .foreachBatch((batch) => batch.writeTo(lake, db, copy));
});
