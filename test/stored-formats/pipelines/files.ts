import { dirname } from 'node:path';
import { fileSource } from '../../../lib/connectors/files/index.ts';
import { readStream, schema, window } from '../../../lib/index.ts';
import type { Site } from '../site.ts';
import { at, lake, type Setup, settings, withLetters } from './setup.ts';

export async function files(site: Site): Promise<Setup> {
  const source = () =>
    fileSource({ format: 'json', path: 's3://input', schema: schema('id INT, name STRING, seen TIMESTAMP') });
  const query = readStream(source())
    .withWatermark('seen', '10 minutes')
    .dropDuplicates('id')
    .groupBy('name', window('seen', '1 hour'))
    .agg({ n: 'count(*)', ids: 'collect_list(id)', mean: 'avg(id)' })
    .writeStream(settings())
    .to(lake({ partitionBy: ['name'] }));
  const add = (file: string, id, name: string, time: string) =>
    site.bucket('s3://input').put(`${file}.json`, Buffer.from(`${JSON.stringify({ id, name, seen: at(time) })}\n`));
  return {
    query,
    async begin() {
      for (let id = 0; id < 9; id++) {
        await add(`0${id}`, id, id % 2 === 0 ? 'a' : 'b', id < 8 ? `00:0${id}` : '02:00');
        await site.invoke(query);
      }
      await add('10', 3, 'a', '02:01');
      await add('11', 'eleven', 'a', '02:02');
      await add('12', 12, 'a', '02:03');
      await add('13', 13, 'b', '02:04');
    },
    isHalfway: (call) => /^s3:\/\/lake copy .*-1$/.test(call),
    async feed() {
      await add('14', 12, 'b', '02:05');
      await add('15', 15, 'b', '02:06');
      await add('16', 16, 'a', '09:00');
    },
    async output() {
      const text = (row) =>
        `${row.window_start.slice(11, 16)} ${dirname(row.key)} n=${row.n} ids=${row.ids} mean=${row.mean}`;
      return withLetters(site, (await site.rowsIn('s3://lake')).map(text));
    },
  };
}
