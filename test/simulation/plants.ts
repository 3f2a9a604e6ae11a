// Faults in the protocol itself, each planted by wrapping what the engine or a sink is given. They show that the
// simulation reaches the places where the protocol matters, and that the checker notices.
import type { TransactionBroker } from '../../lib/connectors/kafka/sink/exactly-once.ts';
import type { CheckpointStore } from '../../lib/contracts/checkpoint-store.ts';
import type { ObjectStore } from '../../lib/contracts/object-store.ts';
import type { Sink } from '../../lib/contracts/sink.ts';
import type { Scenario } from './scenario.ts';

export interface Plant {
  /** Saves running the seeds in which it could not show. */
  suits?(scenario: Scenario): boolean;
  checkpoints?(store: CheckpointStore): CheckpointStore;
  objects?(store: ObjectStore): ObjectStore;
  sink?(sink: Sink): Sink;
  broker?(broker: TransactionBroker<unknown>, readMarker): TransactionBroker<unknown>;
  commitsRowsAtOnce?: boolean;
}

const isPlain = ({ shape, deadLetters }: Scenario) => shape === 'rows' && !deadLetters;
const has = ({ faults }: Scenario, pattern: RegExp) => faults.some((fault) => pattern.test(fault));
const isOutcome = (key: string) => /\/batches\/\d+\/(state|output-\w+)$/.test(key);

const around = (sink: Sink, addBatch: Sink['addBatch']): Sink => ({
  name: sink.name,
  capabilities: sink.capabilities,
  addBatch,
});

export const PLANTS: Record<string, Plant> = {
  'no plan before the write': {
    suits: isPlain,
    checkpoints: (store) => ({
      ...store,
      putIf: (query, item, expected) =>
        store.putIf(
          query,
          { ...item, value: JSON.stringify({ ...JSON.parse(item.value), pending: undefined }) },
          expected,
        ),
    }),
  },

  'no token on the commit': {
    suits: (scenario) => isPlain(scenario) && has(scenario, /^pause/),
    checkpoints: (store) => ({
      ...store,
      async putIf(query, item, expected) {
        const { batchId, pending } = JSON.parse(item.value);
        const isCommit = batchId !== undefined && !pending;
        return store.putIf(query, item, isCommit ? (await store.get(query, item.key))?.version : expected);
      },
    }),
  },

  'a ledger outside the transaction': {
    suits: (scenario) => isPlain(scenario) && scenario.sinks.includes('mysql'),
    commitsRowsAtOnce: true,
  },

  'no queryId in the key': {
    suits: (scenario) => isPlain(scenario) && scenario.source === 'pull' && has(scenario, /fresh checkpoint/),
    sink: (sink) =>
      around(sink, (batchId, batch, context) => sink.addBatch(batchId, batch, { ...context, queryId: 'q' })),
  },

  'no lane in the key': {
    suits: (scenario) => isPlain(scenario) && scenario.source === 'push' && scenario.partitions > 1,
    sink: (sink) =>
      around(sink, (batchId, batch, context) => sink.addBatch(batchId, batch, { ...context, lane: 'all' })),
  },

  'the Kafka marker read before fencing': {
    suits: (scenario) => isPlain(scenario) && String(scenario.sinks) === 'kafka' && has(scenario, /^pause/),
    broker: (broker, readMarker) => ({
      async initialise(id, timeoutMs, deadline) {
        const marker = await readMarker(id);
        return { ...(await broker.initialise(id, timeoutMs, deadline)), readMarker: async () => marker };
      },
    }),
  },

  "no condition on the file sink's head": {
    suits: (scenario) => isPlain(scenario) && String(scenario.sinks) === 'files' && has(scenario, /^pause/),
    objects: (store) => ({
      ...store,
      putIf: (key, body, expected) =>
        key.endsWith('/_head') ? store.put(key, body).then(() => 'any') : store.putIf(key, body, expected),
    }),
  },

  'an outcome that each attempt decides anew': {
    suits: ({ shape, deadLetters }) => shape === 'distinct' && deadLetters !== undefined,
    objects: (store) => ({
      ...store,
      putIf: async (key, body, expected) => (isOutcome(key) ? 'any' : store.putIf(key, body, expected)),
    }),
  },

  'no receipt with the rows': {
    suits: ({ shape }) => shape === 'branches',
    sink: (sink) =>
      around(sink, async (batchId, batch, context) => void (await sink.addBatch(batchId, batch, context))),
  },

  'clean-up that ignores what the commit refers to': {
    suits: ({ shape }) => shape === 'distinct',
    objects: (store) => ({
      ...store,
      async delete(keys) {
        const listed = store.location === 's3://state' ? await Array.fromAsync(store.list('')) : [];
        await store.delete([...keys, ...listed.map(({ key }) => key)]);
      },
    }),
  },
};
