import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { Checkpoint } from '../../lib/engine/checkpoint.ts';
import { readStream, schema } from '../../lib/index.ts';
import { invoke } from '../../lib/lambda/invoke.ts';
import { planMigration } from '../../lib/operations/migrate.ts';
import { planPause } from '../../lib/operations/pause.ts';
import { planReset } from '../../lib/operations/reset.ts';
import { planSkip } from '../../lib/operations/skip.ts';
import { readStatus } from '../../lib/operations/status.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { SETTINGS, world } from '../support/harness.ts';

export const ids = (sink) => sink.rows().map((row) => row.id);
export const sortedIds = (sink) => ids(sink).toSorted((a, b) => a - b);
export const failing = (name, message = 'down') => ({
  ...memorySink({ name }),
  addBatch: () => Promise.reject(new Error(message)),
});

export const queryOf = (source, ...sinks) =>
  readStream(source)
    .writeStream(SETTINGS)
    .to(...sinks);

/** Reads partitions of ids, which a test appends to. An offset has the next index of each. */
export function log(partitions, extra = {}) {
  const shards = extra.shards ?? 1;
  return {
    format: 'log',
    schema: () => schema('id INT'),
    initialOffset: () => partitions.map(() => 0),
    latestOffset(start, { shard }) {
      const end = partitions.map((held, at) => (at % shards === shard ? held.length : start[at]));
      return String(end) === String(start) ? undefined : { end, lag: 0 };
    },
    read: ({ start, end }, into) =>
      into.addRows(partitions.flatMap((held, at) => held.slice(start[at], end[at])).map((id) => ({ id }))),
    seek: (target, current, { shard }) =>
      partitions.map((held, at) => {
        if (at % shards !== shard) return current[at];
        return { earliest: 0, latest: held.length }[target.to] ?? target.offsets[at] ?? current[at];
      }),
    mergeOffsets: (initial, lanes) => initial.map((_, at) => Math.max(...lanes.map((lane) => lane[at]))),
    ...extra,
  };
}

export const trigger = () =>
  kafkaSource({ subscribe: 'orders', delivery: 'push', valueFormat: 'json', schema: 'id INT' });

/** Holds the first call that `matches` until it is let go, as if its process were frozen just before it. */
export function freeze(object, method, matches = () => true) {
  const [arrived, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  const original = object[method].bind(object);
  object[method] = async (...args) => {
    if (matches(...args)) {
      object[method] = original;
      arrived.resolve();
      await gate.promise;
    }
    return original(...args);
  };
  return { arrived: arrived.promise, wake: gate.resolve };
}

/** The in-memory world, with the operator's commands. Each gives what it shows and its `apply`. */
export function operated() {
  const w = world();
  const environment = { ...defaultRuntime((message) => w.warnings.push(message)), clock: w.clock };
  const checkpoint = new Checkpoint('q', w.checkpoints, w.objects, environment);
  const sessionOf = (query) => w.engine(query).session(w.deadline());
  const context = () => ({ ...environment, queryName: 'q', deadline: w.deadline() });
  return {
    ...w,
    status: (request) => readStatus(checkpoint, { nowMs: w.clock.nowMs(), ...request }),
    pause: (lane) => planPause(checkpoint, true, lane),
    resume: (lane) => planPause(checkpoint, false, lane),
    skip: (request = {}) => planSkip(checkpoint, request, environment),
    reset: async (query, request) => planReset(await sessionOf(query), request, context()),
    migrate: async (query, { from, dropsState } = {}) =>
      planMigration(await sessionOf(query), { from: from && (await sessionOf(from)).pipeline, dropsState }, context()),
    push(query, ...records) {
      const engine = w.engine(query);
      const event = { eventSource: 'aws:kafka', records: { all: records } };
      return invoke(engine, event, { clock: w.clock }).finally(() => engine.close());
    },
  };
}

export const applied = async (planning) => (await planning).apply();
export const shown = async (planning) => (await planning).lines.join('\n');
export const code = (name) => ({ code: name });
