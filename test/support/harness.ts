import { memorySink, memorySource } from '../../lib/connectors/memory/index.ts';
import { Deadline } from '../../lib/core/deadline.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { readStream, schema } from '../../lib/index.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { MemoryCheckpoints } from '../../lib/stores/memory-checkpoints.ts';
import { MemoryObjects } from '../../lib/stores/memory-objects.ts';

export const SETTINGS = { name: 'q', checkpointLocation: 'unused' };

/** Stores in memory and a clock that can be moved on, shared by any number of engines. */
export function world() {
  const warnings = [];
  const base = defaultRuntime((message) => warnings.push(message));
  let skippedMs = 0;
  const clock = { ...base.clock, nowMs: () => Date.now() + skippedMs };
  const checkpoints = new MemoryCheckpoints();
  const objects = new MemoryObjects('state', clock);
  const runtime = { ...base, clock, openCheckpoints: async () => checkpoints, openObjects: async () => objects };
  const engine = (query) => new Engine(query[PLAN], runtime);
  const deadline = (afterMs = 60_000) => new Deadline(clock, clock.nowMs() + afterMs);
  return {
    warnings,
    checkpoints,
    objects,
    clock,
    engine,
    deadline,
    advance: (ms) => {
      skippedMs += ms;
    },
    /** One invocation of a cold process. */
    async tick(query, options = {}) {
      const cold = engine(query);
      return cold.tick({ deadline: deadline(), ...options }).finally(() => cold.close());
    },
    lane: async (name = 'main') => JSON.parse((await checkpoints.get('q', `lane:${name}`)).value),
    async files() {
      const keys = [];
      for await (const { key } of objects.list('')) keys.push(key);
      return keys;
    },
  };
}

export function sourceOf(ddl, rows) {
  const source = memorySource(schema(ddl));
  source.addData(rows);
  return source;
}

/** Sends rows through some steps as one batch. */
export async function transform(ddl, rows, steps, { deadLetters = false } = {}) {
  const [sink, dead] = [memorySink(), memorySink({ name: 'dead' })];
  const writer = steps(readStream(sourceOf(ddl, rows))).writeStream({
    ...SETTINGS,
    deadLetters: deadLetters ? dead : undefined,
  });
  await world().tick(writer.to(sink));
  return deadLetters ? { rows: sink.rows(), letters: dead.rows() } : sink.rows();
}
