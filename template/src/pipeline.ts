import { type Query, readStream, schema, t } from 'millrace';
import { fileSink, fileSource } from 'millrace/files';

const Order = schema({
  id: t.bigint(),
  customer: t.string(),
  amount: t.decimal(12, 2),
  placedAt: t.timestamp(),
});

/** `setting` gives the pipeline's name and places, which differ between stages. */
export function orders(setting: (name: string) => string): Query {
  const output = setting('OUTPUT');
  return readStream(fileSource({ format: 'csv', path: setting('INPUT'), header: true, schema: Order }))
    .where('amount > 0')
    .map((order) => ({ ...order, customer: order.customer.trim() }))
    .withColumn('day', t.date(), 'CAST(placedAt AS DATE)')
    .writeStream({
      name: setting('PIPELINE'),
      checkpointLocation: setting('CHECKPOINTS'),
      stateLocation: setting('STATE'),
      deadLetters: fileSink({ name: 'dead', format: 'json', path: `${output}/dead-letters` }),
    })
    .to(fileSink({ name: 'lake', format: 'parquet', path: `${output}/orders`, partitionBy: ['day'] }));
}
