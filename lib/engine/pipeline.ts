import type { Source, SourceContext } from '../contracts/source.ts';
import type { BoundStep } from '../contracts/step.ts';
import { located, MillraceError } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import { bindSteps, closeSteps, outputSchema } from '../operators/run-steps.ts';
import { keysAfter } from '../operators/stateful/lineage.ts';
import { bindTransform, type Transform } from '../operators/transform.ts';
import { DEAD_LETTER_SCHEMA } from './dead-letters.ts';
import { type Layout, layoutOf } from './layout.ts';
import { loadSink, type QueryPlan } from './query-plan.ts';
import { checkSink, mainTarget, sideTarget, type Target } from './targets.ts';

/** A plan whose connectors are loaded, and whose steps and sinks are checked against the source's columns. */
export interface Pipeline {
  readonly plan: QueryPlan;
  readonly source: Source<unknown>;
  readonly inputSchema: AnySchema;
  readonly layout: Layout;
  readonly transform: Transform;
  readonly outputs: readonly (Target & { readonly steps: readonly BoundStep[] })[];
  readonly deadLetters: Target | undefined;
  readonly lateRows: Target | undefined;
}

export async function bindPipeline(
  plan: QueryPlan,
  source: Source<unknown>,
  context: SourceContext,
): Promise<Pipeline> {
  const opened: BoundStep[] = [];
  try {
    return await bindParts(plan, source, context, opened);
  } catch (error) {
    // A join may have connected to learn its table's columns.
    await closeSteps(opened);
    throw error;
  }
}

async function bindParts(
  plan: QueryPlan,
  source: Source<unknown>,
  context: SourceContext,
  opened: BoundStep[],
): Promise<Pipeline> {
  const inputSchema = await askSource(source, () => source.schema(context));
  const settings = {
    outputMode: plan.outputMode,
    delivery: source.delivery ?? 'pull',
    keepsLateRows: !!plan.lateRows,
    partitionAligned: plan.partitionAligned,
    isOneOff: plan.saveMode !== undefined,
  };
  const transform = await bindTransform(plan.steps, inputSchema, settings, context, opened);
  const layout = layoutOf(source, transform.stateful !== undefined && !plan.partitionAligned);

  const outputs = [];
  for (const output of plan.outputs) {
    const sink = await loadSink(output.sink);
    const steps = await bindSteps(output.steps, transform.schema, context).catch((error: unknown) => {
      throw located(`sink ${sink.name}`, error, 'INVALID_PLAN');
    });
    opened.push(...steps);
    outputs.push({
      ...mainTarget(plan, sink, outputSchema(steps, transform.schema), keysAfter(transform.stateful?.keys, steps)),
      steps,
    });
  }
  const lateSchema = transform.stateful?.lateSchema;
  if (plan.lateRows && !lateSchema) {
    throw new MillraceError(
      'INVALID_PLAN',
      'lateRows is set, but no step drops late rows. Add a watermark, or remove it.',
    );
  }
  const lateRows = plan.lateRows && lateSchema && sideTarget(await loadSink(plan.lateRows), lateSchema);
  const deadLetters = plan.deadLetters && sideTarget(await loadSink(plan.deadLetters), DEAD_LETTER_SCHEMA);

  const pipeline = { plan, source, inputSchema, layout, transform, outputs, deadLetters, lateRows };
  const names = new Set<string>();
  for (const target of declaredTargets(pipeline)) checkSink(target, layout, names);
  return pipeline;
}

/** Every sink that is known before a batch runs. */
export function declaredTargets({ outputs, lateRows, deadLetters }: Pipeline): Target[] {
  return [...outputs, lateRows, deadLetters].filter((target) => target !== undefined);
}

export async function closePipeline({ transform, outputs }: Pipeline): Promise<void> {
  await closeSteps([...transform.before, ...transform.after, ...outputs.flatMap((output) => output.steps)]);
  await transform.stateful?.close();
}

/** Names the source in what a call to it throws. */
export async function askSource<T>(source: Source<unknown>, call: () => T | Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw error instanceof MillraceError ? error : located(`${source.format} source`, error, 'SOURCE_FAILED');
  }
}
