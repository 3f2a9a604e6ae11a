import { expect, test } from 'vitest';
import { kafkaSink, kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { systemClock as clock } from '../../lib/core/clock.ts';
import { Deadline } from '../../lib/core/deadline.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { readStream } from '../../lib/index.ts';
import { invoke } from '../../lib/lambda/invoke.ts';
import { planMigration } from '../../lib/operations/migrate.ts';
import { planReset } from '../../lib/operations/reset.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { consumed, jsonIds, numbers, pushed, sorted } from '../connectors/kafka/support.ts';
import { createBucket, createCheckpointTable, createTopic, useService } from '../services/index.ts';
import { applied, code, failing, sortedIds } from './support.ts';

const [kafka, dynamodb, s3] = ['kafka', 'dynamodb', 's3'].map(useService);

/** A topic of three partitions, and deploys that share a checkpoint in DynamoDB. */
async function deployment(sinksOf) {
  const [input, table, bucket] = await Promise.all([
    createTopic(kafka, { partitions: 3 }),
    createCheckpointTable(dynamodb),
    createBucket(s3),
  ]);
  const deadline = new Deadline(clock);
  async function using({ isBroken, ...layout }, work) {
    const start = layout.delivery === 'push' ? {} : { startingOffsets: 'earliest' };
    const query = readStream(
      kafkaSource({
        brokers: kafka.brokers,
        subscribe: input.name,
        valueFormat: 'json',
        schema: 'id INT',
        ...start,
        ...layout,
      }),
    )
      .writeStream({ name: 'q', checkpointLocation: table.url, stateLocation: bucket.url })
      .to(...sinksOf(isBroken));
    const engine = new Engine(
      query[PLAN],
      defaultRuntime(() => undefined),
    );
    return work(engine).finally(() => engine.close());
  }
  const operate = (plan) => (deploy, request) =>
    using(deploy, (engine) =>
      engine.withContext(deadline, async (context) => applied(plan(await engine.session(deadline), request, context))),
    );
  let count = 0;
  return {
    input,
    produce: () =>
      Promise.all(
        [0, 1, 2].map((partition) => {
          count += 2;
          return input.produce(jsonIds(count - 2, count), { partition });
        }),
      ),
    run: (deploy, event = {}) => using(deploy, (engine) => invoke(engine, event, { clock })),
    migrate: operate(planMigration),
    reset: operate(planReset),
    /** All of the topic, as a trigger that starts at TRIM_HORIZON delivers it. */
    async event() {
      const all = (await input.consume()).map(({ offset, partition, value, timestampMs }) =>
        pushed(offset, { topic: input.name, partition, value, timestamp: timestampMs }),
      );
      return { eventSource: 'aws:kafka', records: { all } };
    },
  };
}

test('each row is written once from one lane to shards, to push and back, with a batch pending each time', async () => {
  const [output, copy] = [await createTopic(kafka), memorySink({ name: 'copy' })];
  const d = await deployment((isBroken) => [
    kafkaSink({ name: 'out', brokers: kafka.brokers, topic: output.name }),
    isBroken ? failing('copy') : copy,
  ]);
  const layouts = [{}, { shards: 2 }, { delivery: 'push' }, {}];
  for (const [at, next] of layouts.slice(1).entries()) {
    const old = layouts[at];
    await d.produce();
    const event = old.delivery === 'push' ? await d.event() : {};
    await expect(d.run({ ...old, isBroken: true }, event)).rejects.toThrow('down');
    await d.produce();
    await d.migrate(next, {});
    await expect(d.run(old, event)).rejects.toMatchObject(code('LAYOUT_CHANGED'));
  }
  await d.run({});
  const records = await consumed(output, 36);
  expect(sorted(records.map(({ value }) => JSON.parse(value).id))).toEqual(numbers(0, 36));
  expect(sortedIds(copy)).toEqual(numbers(0, 36));
}, 120_000);

test('shards are reset to latest, to offsets and to a time', async () => {
  const sink = memorySink();
  const [d, deploy] = [await deployment(() => [sink]), { shards: 2 }];
  const readAfter = async (target) => {
    await d.reset(deploy, { target });
    const before = sink.rows().length;
    await d.run(deploy);
    return sortedIds({ rows: () => sink.rows().slice(before) });
  };
  await d.produce();
  await d.run(deploy);
  const atMs = Date.now();
  await d.produce();
  expect(await readAfter({ to: 'latest' })).toEqual([]);
  expect(await readAfter({ to: 'offsets', offsets: { [d.input.name]: { 1: 1 } } })).toEqual([3, 8, 9]);
  expect(await readAfter({ to: 'time', atMs })).toEqual(numbers(6, 12));
});
