import { once } from 'node:events';
import { createServer } from 'node:net';
import { rateSource } from '../../../lib/connectors/rate/index.ts';
import { socketSource } from '../../../lib/connectors/socket/index.ts';
import { readStream } from '../../../lib/index.ts';
import type { Site } from '../site.ts';
import { isAtLake, lake, type Setup, settings } from './setup.ts';

export async function rate(site: Site): Promise<Setup> {
  const query = readStream(rateSource({ rowsPerSecond: 2, numPartitions: 2 }))
    .filter('value < 6 OR value >= 7200')
    .writeStream(settings())
    .to(lake());
  return {
    query,
    async begin() {
      await site.invoke(query);
      site.wait(1000);
      await site.invoke(query);
      site.wait(1000);
    },
    isHalfway: isAtLake,
    feed: async () => site.wait(1000),
    output: async () => (await site.rowsIn('s3://lake')).map((row) => `${row.timestamp} ${row.value}`).sort(),
  };
}

/** Each connection is sent the lines that none has had yet. */
export async function socket(site: Site): Promise<Setup> {
  const unsent: string[] = [];
  const server = createServer((client) => client.on('error', () => undefined).end(unsent.splice(0).join('')));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const query = readStream(socketSource({ host: '127.0.0.1', port: server.address().port, includeTimestamp: true }))
    .writeStream(settings())
    .to(lake());
  const add = async (...lines: string[]) => void unsent.push(...lines);
  site.isLocal = true;
  return {
    query,
    async begin() {
      await add('one\n', 'two\n');
      await site.invoke(query);
      await add('três\n');
    },
    isHalfway: isAtLake,
    feed: () => add('four\n'),
    output: async () => (await site.rowsIn('s3://lake')).map(({ value }) => value).sort(),
    save: async () => [...unsent],
    restore: (lines) => add(...lines),
  };
}
