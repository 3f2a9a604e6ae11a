import { memorySource } from '../../../lib/connectors/memory/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { QUERY_NAME, type Site } from '../site.ts';
import { at, isAtLake, lake } from './setup.ts';

/** A stateful pipeline over rows in memory. */
export function overRows(site: Site, locations, steps, text) {
  const source = memorySource(schema('name STRING, seen TIMESTAMP'));
  const query = steps(readStream(source))
    .writeStream({ name: QUERY_NAME, ...locations })
    .to(lake());
  const add = (...rows: string[]) => source.addData(rows.map((row) => ({ name: row[0], seen: at(row.slice(2)) })));
  const [first, second] = [() => add('a 00:00', 'b 00:01', 'a 00:02'), () => add('a 00:04', 'b 01:00')];
  return {
    query,
    async begin() {
      first();
      await site.invoke(query);
      second();
    },
    isHalfway: isAtLake,
    feed: async () => add('b 01:03', 'a 09:00'),
    output: async () => (await site.rowsIn('s3://lake')).map(text).sort(),
    add,
    restoreRows: () => [first(), second()],
  };
}
