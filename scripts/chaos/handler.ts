// The function under test. Nothing in it removes duplicates, and the table has no key, so every repeat shows.
import { readStream, schema } from 'millrace';
import { fileSink } from 'millrace/files';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { createHandler } from 'millrace/lambda';
import { mysqlSink } from 'millrace/mysql';

const { brokers, url, bucket, table, shards, batchRecords } = JSON.parse(process.env.CHAOS_SETTINGS ?? '');

const source = kafkaSource({
  brokers,
  subscribe: 'input',
  startingOffsets: 'earliest',
  shards,
  maxOffsetsPerTrigger: batchRecords,
  schema: schema('id BIGINT, amount DECIMAL(12,2), note STRING'),
});

const lake = fileSink({ name: 'lake', path: `s3://${bucket}/lake`, format: 'parquet', partitionBy: ['parity'] });
const db = mysqlSink({ name: 'db', url, table: 'output' });
const topic = kafkaSink({ name: 'topic', brokers, topic: 'output', key: 'id' });

export const handler = createHandler(
  readStream(source)
    .writeStream({
      name: 'chaos',
      checkpointLocation: `dynamodb://${table}`,
      stateLocation: `s3://${bucket}/state`,
      maxBatchesPerInvocation: 1,
      deadLetters: fileSink({ name: 'dead', path: `s3://${bucket}/dead`, format: 'json' }),
    })
    .foreachBatch((batch) =>
      Promise.all([batch.writeTo(db, topic), batch.selectExpr('*', 'id % 2 AS parity').writeTo(lake)]),
    ),
);
