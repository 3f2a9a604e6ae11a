import { onTestFinished, vi } from 'vitest';
import { Connection } from '../../../lib/connectors/kafka/client/connection.ts';
import { kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { readStream } from '../../../lib/index.ts';
import { invoke } from '../../../lib/lambda/invoke.ts';
import { uniqueName } from '../../services/index.ts';
import kafkajs from '../../services/kafkajs.ts';
import { SETTINGS, world } from '../../support/harness.ts';

export const numbers = (from, to) => Array.from({ length: to - from }, (_, at) => from + at);
export const jsonIds = (from, to) => numbers(from, to).map((id) => JSON.stringify({ id }));
export const sorted = (values) => values.toSorted((left, right) => left - right);

/** A checkpoint with a Kafka source and a memory sink. Each run is a cold process, and may change the options. */
export function reader(options, { deadLetters = false } = {}) {
  const [here, sink, dead] = [world(), memorySink(), memorySink({ name: 'dead' })];
  let isBroken = false;
  const query = (changes) =>
    readStream(kafkaSource({ ...options, ...changes }))
      .writeStream({ ...SETTINGS, deadLetters: deadLetters ? dead : undefined })
      .foreachBatch((batch) => {
        if (isBroken) throw new Error('the sink is down');
        return batch.writeTo(sink);
      });
  return {
    ...here,
    query,
    rows: () => sink.rows(),
    ids: () => sink.rows().map((row) => row.id),
    letters: () => dead.rows(),
    breakSink: (broken = true) => {
      isBroken = broken;
    },
    run: (changes = {}, tickOptions = {}) => here.tick(query(changes), tickOptions),
    /** Delivers records as a trigger does. With none, it is a schedule's tick. */
    async push(records, changes = {}) {
      const engine = here.engine(query(changes));
      const event = records ? { eventSource: 'aws:kafka', records: { all: records } } : {};
      return invoke(engine, event, { clock: here.clock, onBatch: () => undefined }).finally(() => engine.close());
    },
    /** Does what `millrace reset` does to a lane's offset. */
    async seek(target, lane = 'main') {
      const source = kafkaSource(options);
      const item = await here.checkpoints.get('q', `lane:${lane}`);
      const record = JSON.parse(item.value);
      const context = { lane, shard: 0, deadline: here.deadline(), reveal: async (text) => text };
      const offset = await source.seek(target, record.offset, context).finally(() => source.stop());
      const value = JSON.stringify({ ...record, offset });
      await here.checkpoints.putIf('q', { ...item, version: uniqueName(), value }, item.version);
    },
  };
}

/** A record of a trigger's event. */
export function pushed(offset, fields = {}) {
  const { key, value = JSON.stringify({ id: offset }), ...rest } = fields;
  const base64 = (content) => (content === null ? null : content && Buffer.from(content).toString('base64'));
  const usual = { topic: 'orders', partition: 0, timestamp: 1000 + offset, timestampType: 'CREATE_TIME' };
  return { ...usual, offset, key: base64(key), value: base64(value), ...rest };
}

/** Connects one of kafkajs's own clients for the length of the test. */
export async function kafkajsClient(kafka, kind, options = {}) {
  const retry = { initialRetryTime: 10, maxRetryTime: 100, retries: 200 };
  const client = new kafkajs.Kafka({ brokers: kafka.brokers, logLevel: kafkajs.logLevel.NOTHING, retry })[kind](
    options,
  );
  await client.connect();
  onTestFinished(() => client.disconnect());
  return client;
}

/** Opens a transaction with kafkajs, on partition 0. */
export async function openTransaction(kafka, topic) {
  const producer = await kafkajsClient(kafka, 'producer', { transactionalId: uniqueName(), idempotent: true });
  const transaction = await producer.transaction();
  return {
    send: (ids, key) =>
      transaction.send({ topic, messages: ids.map((id) => ({ partition: 0, key, value: JSON.stringify({ id }) })) }),
    commit: () => transaction.commit(),
    abort: () => transaction.abort(),
  };
}

/** Lists the requests that reach the brokers. `intercept(name, send)` may delay one, or fail it before or after. */
export function watchRequests(intercept = (_name, send) => send()) {
  const names = [];
  const { send } = Connection.prototype;
  const spy = vi.spyOn(Connection.prototype, 'send').mockImplementation(function (request, ...rest) {
    if (request.name === 'ApiVersions') return send.call(this, request, ...rest);
    names.push(request.name);
    return intercept(request.name, () => send.call(this, request, ...rest));
  });
  onTestFinished(() => spy.mockRestore());
  return names;
}

/** A topic's committed records, once there are at least `count`: a commit shows a moment after it is acknowledged. */
export function consumed(topic, count) {
  return vi.waitUntil(async () => {
    const records = await topic.consume();
    return records.length >= count && records;
  }, 20_000);
}
