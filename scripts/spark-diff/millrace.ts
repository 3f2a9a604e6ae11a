import { memorySink, memorySource } from '../../lib/connectors/memory/index.ts';
import type { Runtime } from '../../lib/contracts/environment.ts';
import { Deadline } from '../../lib/core/deadline.ts';
import type { Json } from '../../lib/core/json.ts';
import { typeToDdl } from '../../lib/core/types.ts';
import { Engine } from '../../lib/engine/engine.ts';
import {
  type AnyRow,
  readStream,
  type Stream,
  schema,
  sessionWindow,
  timestampFromMicros,
  timestampToMicros,
  window,
} from '../../lib/index.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { MemoryCheckpoints } from '../../lib/stores/memory-checkpoints.ts';
import { MemoryObjects } from '../../lib/stores/memory-objects.ts';
import { type Case, type CaseStep, COLUMNS, type InputRow } from './cases.ts';
import type { Result, ResultBatch } from './compare.ts';

/** Runs a case with a new engine for every batch, so that all state comes back from its files. */
export async function runOnMillrace({ mode, steps, pauses, batches: inputs }: Case): Promise<Result> {
  const [source, sink] = [memorySource(schema(COLUMNS)), memorySink()];
  const query = steps
    .reduce(withStep, readStream(source))
    .writeStream({ name: 'case', checkpointLocation: 'unused', outputMode: mode })
    .to(sink);
  const runtime = inMemory();
  const batches: ResultBatch[] = [];
  let columns: string[] = [];

  async function runBatch(): Promise<void> {
    const [engine, deadline] = [new Engine(query[PLAN], runtime), new Deadline(runtime.clock)];
    try {
      const { fields } = (await engine.session(deadline)).pipeline.transform.schema;
      columns = fields.map(({ name, type }) => `${name} ${typeToDdl(type)}`);
      for (const { inputRows, state } of (await engine.tick({ deadline, maxBatches: 1 })).batches) {
        const rows = (sink.batches().at(-1)?.rows ?? []).map((row) => Object.values(row).map(plain));
        batches.push({ hasInput: inputRows > 0, stateRows: state?.rows ?? 0, rows });
      }
    } finally {
      await engine.close();
    }
  }

  for (const [at, rows] of inputs.entries()) {
    source.addData(rows.map(rowOf));
    await runBatch();
    if (pauses || at === inputs.length - 1) await runBatch();
  }
  return { columns, batches };
}

function withStep(stream: Stream, step: CaseStep): Stream {
  if (step.op === 'withWatermark') return stream.withWatermark('ts', step.delay);
  if (step.op !== 'aggregate') return stream[step.op](...step.columns);
  const windows = (step.window ? [step.window] : []).map((spec) =>
    'gap' in spec
      ? sessionWindow(spec.column, spec.gap)
      : window(spec.column, spec.duration, spec.slide, spec.startTime),
  );
  return stream.groupBy(...step.groupBy, ...windows).agg(step.agg);
}

function inMemory(): Runtime {
  // The cases have rows with no time on purpose, and each batch would warn of them.
  const base = defaultRuntime(() => undefined);
  const [checkpoints, objects] = [new MemoryCheckpoints(), new MemoryObjects('state', base.clock)];
  return { ...base, openCheckpoints: async () => checkpoints, openObjects: async () => objects };
}

function rowOf([ts, k, g, n, big, price, x]: InputRow): AnyRow {
  return { ts: ts === null ? null : timestampFromMicros(BigInt(ts)), k, g, n, big: big && BigInt(big), price, x };
}

function plain(value: unknown): Json {
  if (Array.isArray(value)) return value.map(plain);
  if (value instanceof Date) return String(timestampToMicros(value));
  return value === null || typeof value === 'number' ? value : String(value);
}
