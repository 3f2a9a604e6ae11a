import { agg, readStream, schema, t, window } from 'millrace';
import { fileSink, fileSource } from 'millrace/files';
import type { FileJob } from '../job.ts';
import { perJob, settingsOf } from './per-job.ts';

const Flight = schema({
  date: t.timestamp(),
  delay: t.bigint(),
  distance: t.bigint(),
  origin: t.string(),
  destination: t.string(),
});

export const handler = perJob((job: FileJob) => {
  const flights = readStream(fileSource({ ...job.from, schema: Flight, maxDecodedBytesPerTrigger: 2 ** 30 }));
  const out = { name: 'out', ...job.to };
  switch (job.kind) {
    case 'convert':
      return flights.writeStream(settingsOf(job)).to(fileSink(out));
    case 'partition':
      return flights
        .withColumn('day', t.date(), 'CAST(date AS DATE)')
        .writeStream(settingsOf(job))
        .to(fileSink({ ...out, partitionBy: ['day'] }));
    case 'windows':
      return flights
        .withWatermark('date', '10 minutes')
        .groupBy('origin', window('date', '1 hour'))
        .agg({ flights: agg.count(), delay: agg.sum('delay') })
        .writeStream(settingsOf(job))
        .to(fileSink(out));
  }
});
