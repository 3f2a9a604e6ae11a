// What an operator's commands and rare turns leave in the stores. As with the pipelines, do not change one of these.
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { readStream, schema } from '../../lib/index.ts';
import { planMigration } from '../../lib/operations/migrate.ts';
import { planPause } from '../../lib/operations/pause.ts';
import { planReset } from '../../lib/operations/reset.ts';
import { planSkip } from '../../lib/operations/skip.ts';
import { lake, settings } from './pipelines/setup.ts';
import type { Site } from './site.ts';

/** Reads the ids from 0 up to `count`. The even ones and the odd ones are a partition each. */
function ids(count: number, { shards = 1, delivery = 'pull' }) {
  const held = [0, 1].map((odd) =>
    Array.from({ length: count }, (_, id) => ({ id })).filter(({ id }) => id % 2 === odd),
  );
  return {
    ...{ format: 'ids', shards, delivery },
    schema: () => schema('id INT'),
    initialOffset: () => [0, 0],
    latestOffset(start, { shard }) {
      const end = held.map((rows, at) => (at % shards === shard ? rows.length : start[at]));
      return String(end) === String(start) ? undefined : { end };
    },
    read: ({ start, end }, into) => into.addRows(held.flatMap((rows, at) => rows.slice(start[at], end[at]))),
    seek: ({ offsets }) => offsets,
    mergeOffsets: (_, lanes) => [0, 1].map((at) => Math.max(...lanes.map((lane) => lane[at]))),
  };
}

export const upTo = (count: number, { sink = lake(), ...layout } = {}) =>
  readStream(ids(count, layout)).writeStream(settings()).to(sink);

/** Lets one id through for each remainder of 3. */
export const distinctUpTo = (count: number, layout = {}) =>
  readStream(ids(count, layout)).withColumn('rest', 'id % 3').dropDuplicates('rest').writeStream(settings()).to(lake());

export const pushed = (deadLetters = settings().deadLetters) =>
  readStream(kafkaSource({ subscribe: 'in', delivery: 'push', valueFormat: 'json', schema: schema('id INT') }))
    .writeStream({ ...settings(), deadLetters })
    .to(lake());

export const event = (value: string) => [
  {
    ...{ topic: 'in', partition: 0, offset: 0, timestampMs: 1000, timestampType: 0 },
    ...{ key: null, headers: [], value: Buffer.from(value) },
  },
];

const sinkThat = (name: string, addBatch) => ({
  name,
  capabilities: { outputModes: ['append'], truncate: false, guarantee: 'at-least-once' },
  addBatch,
});

export const pause = (site: Site, paused: boolean) =>
  site.operate(upTo(0), ({ checkpoint }) => planPause(checkpoint, paused));

export const migrate = (site: Site, query) =>
  site.operate(query, (session, context) => planMigration(session, {}, context));

async function failsWith(pattern: RegExp, work: Promise<unknown>): Promise<void> {
  const ending = await work.catch((error) => error);
  if (!pattern.test(ending?.message)) throw new Error(`It did not fail with ${pattern}`, { cause: ending });
}

async function stuck(site: Site): Promise<void> {
  await site.invoke(upTo(2));
  const sink = sinkThat('lake', () => Promise.reject(new Error('an outage')));
  await failsWith(/an outage/, site.invoke(upTo(4, { sink })));
}

export const OPERATIONS = {
  stuck,
  async skipped(site: Site) {
    await stuck(site);
    await site.operate(upTo(4), ({ checkpoint }, context) => planSkip(checkpoint, {}, context));
  },
  async reset(site: Site) {
    await site.invoke(distinctUpTo(3));
    const request = { target: { to: 'offsets', offsets: [1, 1] }, dropsState: true };
    await site.operate(distinctUpTo(3), (session, context) => planReset(session, request, context));
  },
  async paused(site: Site) {
    await site.invoke(upTo(2));
    await pause(site, true);
  },
  async refused(site: Site) {
    await site.invoke(upTo(2));
    await failsWith(/millrace migrate/, site.invoke(upTo(2, { shards: 2 })));
  },
  async migrating(site: Site) {
    await stuck(site);
    site.diesAt = (call) => call.startsWith('s3://lake');
    await failsWith(/The process died/, migrate(site, upTo(4, { shards: 2 })));
  },
  async migrated(site: Site) {
    await site.invoke(upTo(3));
    await migrate(site, upTo(3, { shards: 2 }));
  },
  async 'migrated-state'(site: Site) {
    await site.invoke(distinctUpTo(2, { delivery: 'push' }), event('{}'));
    await migrate(site, distinctUpTo(2));
  },
  async reserved(site: Site) {
    site.diesAt = (call) => call.startsWith('s3://state put');
    await failsWith(/The process died/, site.invoke(pushed(), event('{"id":7}')));
  },
  async 'set-aside'(site: Site) {
    const takesNoRecord = sinkThat('dead', async (_, batch, { seal }) => {
      const [{ raw }] = await batch.collect();
      return { receipt: await seal(raw === null ? [] : [{ index: 0, reason: 'too large' }]) };
    });
    await site.invoke(pushed(takesNoRecord), event('{"id":1.5}'));
  },
};
