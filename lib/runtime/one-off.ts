import type { Runtime } from '../contracts/environment.ts';
import type { OffsetRange, Source } from '../contracts/source.ts';
import { Deadline } from '../core/deadline.ts';
import { MillraceError } from '../core/errors.ts';
import { Engine } from '../engine/engine.ts';
import type { Pipeline } from '../engine/pipeline.ts';
import { loadSource, type QueryPlan } from '../engine/query-plan.ts';
import { sinkContext } from '../engine/targets.ts';
import { MemoryCheckpoints } from '../stores/memory-checkpoints.ts';
import { MemoryObjects } from '../stores/memory-objects.ts';

/** What a one-off write does when its target is there already, as in Spark. */
export type SaveMode = 'append' | 'overwrite' | 'errorIfExists' | 'ignore';

/** Writes all that the source holds now as one batch, under a checkpoint that is then forgotten. */
export async function writeOnce(plan: QueryPlan, mode: SaveMode, base: Runtime): Promise<void> {
  const stateLocation = `memory://${base.uniqueId()}`;
  const objects = new MemoryObjects(stateLocation, base.clock);
  const runtime: Runtime = {
    ...base,
    openCheckpoints: async () => new MemoryCheckpoints(),
    openObjects: async (location) => (location === stateLocation ? objects : base.openObjects(location)),
  };
  const source = asOneBatch(await loadSource(plan.source));
  const engine = new Engine(
    { ...plan, source, stateLocation, saveMode: mode === 'overwrite' ? mode : 'append' },
    runtime,
  );
  const deadline = new Deadline(runtime.clock);
  // The engine closes only the sinks that it opens, and asking whether a target exists may connect too.
  let unopened: Pipeline['outputs'] = [];
  try {
    const { pipeline } = await engine.session(deadline);
    unopened = pipeline.outputs;
    const taken =
      mode === 'errorIfExists' || mode === 'ignore' ? await existingTarget(pipeline, runtime, deadline) : undefined;
    if (taken === undefined) {
      unopened = [];
      await engine.tick({ deadline, maxBatches: 1 });
    } else if (mode === 'errorIfExists') {
      throw new MillraceError(
        'ALREADY_EXISTS',
        `sink ${taken}: its target exists already. Use the mode append or overwrite.`,
      );
    }
  } finally {
    await Promise.allSettled(unopened.map(async ({ sink }) => sink.close?.()));
    await engine.close();
  }
}

async function existingTarget(
  { outputs, plan }: Pipeline,
  runtime: Runtime,
  deadline: Deadline,
): Promise<string | undefined> {
  for (const target of outputs) {
    const { sink } = target;
    if (!sink.exists) {
      throw new MillraceError(
        'SINK_MISMATCH',
        `sink ${sink.name}: it cannot tell whether its target exists. Use the mode append.`,
      );
    }
    if (await sink.exists(sinkContext(target, plan.name, runtime, deadline))) return sink.name;
  }
  return undefined;
}

function asOneBatch(source: Source<unknown>): Source<unknown> {
  if (source.delivery === 'push' || (source.shards ?? 1) > 1) {
    throw new MillraceError('INVALID_PLAN', 'A one-off write pulls its input in one lane. Remove delivery and shards.');
  }
  const ranges: OffsetRange[] = [];
  return {
    format: source.format,
    schema: (context) => source.schema(context),
    initialOffset: (context) => source.initialOffset?.(context) ?? null,
    latestOffset: (start) => ({ end: start }),
    async read(range, into, context) {
      const until = await source.availableNow?.(context);
      for (let start = range.start, more = true; more; ) {
        const next = await source.latestOffset(start, { ...context, pushed: [], until });
        if (!next) return;
        const part = { start, end: next.end, detail: next.detail };
        ranges.push(part);
        await source.read(part, into, context);
        [start, more] = [next.end, next.more ?? false];
      }
    },
    async commit(_, context) {
      for (const range of ranges) await source.commit?.(range, context);
    },
    stop: () => source.stop?.(),
  };
}
