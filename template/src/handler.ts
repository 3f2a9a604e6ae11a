import { readStream } from 'millrace';
import { fileSink, fileSource } from 'millrace/files';
import { createHandler } from 'millrace/lambda';
import { Order, paidOrders } from './pipeline.ts';

/** serverless.yml sets these: to S3 and DynamoDB, or to folders in the stage `local`. */
function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`The environment variable ${name} is not set.`);
  return value;
}

const source = fileSource({ format: 'csv', path: setting('INPUT'), header: true, schema: Order });
const lake = fileSink({ name: 'lake', format: 'parquet', path: `${setting('OUTPUT')}/orders`, partitionBy: ['day'] });

const query = paidOrders(readStream(source))
  .writeStream({
    name: setting('PIPELINE'),
    checkpointLocation: setting('CHECKPOINTS'),
    stateLocation: setting('STATE'),
    deadLetters: fileSink({ name: 'dead', format: 'json', path: `${setting('OUTPUT')}/dead-letters` }),
  })
  .to(lake);

export default query;
export const handler = createHandler(query);
