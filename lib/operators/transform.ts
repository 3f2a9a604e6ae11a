import type { OutputMode } from '../contracts/sink.ts';
import type { SourceContext } from '../contracts/source.ts';
import type { StatefulSection } from '../contracts/stateful.ts';
import type { BoundStep, Step } from '../contracts/step.ts';
import { located } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import { bindSteps, outputSchema } from './run-steps.ts';
import { requireTimestamp } from './stateful/columns.ts';
import { eventTimeAfter, keysAfter } from './stateful/lineage.ts';
import { type EventTime, invalidPlan, type Operator, type StatefulStep, type Upstream } from './stateful/operator.ts';
import { Section, type Stage } from './stateful/section.ts';
import type { Watermark } from './stateful/watermark.ts';

/** Any step that a stream can declare. */
export type PlanStep = Step | StatefulStep | Watermark;

/** A pipeline's steps, checked against its source. Without state, all are in `after`. */
export interface Transform {
  readonly before: readonly BoundStep[];
  readonly stateful: StatefulSection | undefined;
  readonly after: readonly BoundStep[];
  readonly schema: AnySchema;
}

export interface TransformSettings {
  readonly outputMode: OutputMode;
  readonly delivery: 'pull' | 'push';
  /** Whether late rows go to a sink. */
  readonly keepsLateRows: boolean;
  /** Whether each lane has state of its own. */
  readonly partitionAligned: boolean;
  /** Whether the one batch is the whole input. */
  readonly isOneOff: boolean;
}

/** The steps whose rows no longer say which partition they came from. */
const LOSES_ORIGIN = ['sql', 'mapBatch', 'aggregate', 'flatMapGroupsWithState'];

/** `opened` is told of each stateless step that is bound. If a later part of the plan is refused, close those. */
export async function bindTransform(
  steps: readonly PlanStep[],
  input: AnySchema,
  settings: TransformSettings,
  context: SourceContext,
  opened: BoundStep[] = [],
): Promise<Transform> {
  checkOrder(steps, settings.outputMode);
  const { outputMode, keepsLateRows, isOneOff } = settings;
  const lastStateful = steps.findLastIndex((step) => 'bindState' in step);
  const stages: Stage[] = [];
  let pending: BoundStep[] = [];
  let schema = input;
  let eventTime: EventTime | undefined;
  for (const [at, step] of steps.entries()) {
    if ('bind' in step) {
      const bound = await bindSteps([step], schema, context);
      pending.push(...bound);
      opened.push(...bound);
      schema = outputSchema(bound, schema);
      eventTime = bound.reduce(eventTimeAfter, eventTime);
    } else if ('bindState' in step) {
      const operator = await bindOperator(step, { schema, eventTime, outputMode, isOneOff }, context);
      stages.push({ steps: pending, input: schema, operator });
      [pending, schema, eventTime] = [[], operator.schema, operator.eventTime];
    } else {
      const column = requireTimestamp(step.column, schema, 'step withWatermark').name;
      // With no stateful step after it, or no batch after this one, a watermark has nothing to close.
      if (at > lastStateful || isOneOff) continue;
      const watermark = withDefaults({ ...step, column }, steps.slice(0, at), settings);
      stages.push({ steps: pending, input: schema, watermark });
      [pending, eventTime] = [[], { column, delayMs: step.delayMs, isWindowEnd: false }];
    }
  }
  const [first, ...others] = stages;
  const last = stages.at(-1)?.operator;
  if (!first || !last) return { before: [], stateful: undefined, after: pending, schema };
  const keys = keysAfter(last.keys, pending);
  if (outputMode === 'update' && last.keys && !keys) {
    context.warn(
      `Pipeline ${context.queryName}: the steps after the aggregation may change the group's key, so no sink can ` +
        'upsert by it. A sink that should keep one row for each group needs its own key option.',
    );
  }
  const section = { stages: [{ ...first, steps: [] }, ...others], schema: last.schema, keys, keepsLateRows, isOneOff };
  return { before: first.steps, stateful: new Section(section), after: pending, schema };
}

/** Spark's refusals that depend on the order of steps alone. */
function checkOrder(steps: readonly PlanStep[], outputMode: OutputMode): void {
  const stateful = steps.filter((step) => 'bindState' in step).map((step) => step.name);
  const aggregateAt = stateful.indexOf('aggregate');
  if (outputMode === 'complete' && aggregateAt < 0) {
    throw invalidPlan('Complete mode needs an aggregation. Add one, or use append mode.');
  }
  const follower = aggregateAt < 0 ? undefined : stateful[aggregateAt + 1];
  if (follower && outputMode !== 'append') {
    throw invalidPlan(
      `step ${follower}: in ${outputMode} mode the aggregation before it gives a group many times, and each would ` +
        'count as a new row. Use append mode with a watermark, or two pipelines.',
    );
  }
  if (steps.filter((step) => 'delayMs' in step).length > 1) {
    throw invalidPlan(
      'step withWatermark: a pipeline has one watermark, which later steps inherit. Remove the second.',
    );
  }
}

async function bindOperator(step: StatefulStep, input: Upstream, context: SourceContext): Promise<Operator> {
  try {
    return await step.bindState(input, context);
  } catch (error) {
    throw located(`step ${step.name}`, error, 'INVALID_PLAN');
  }
}

function withDefaults(watermark: Watermark, earlier: readonly PlanStep[], settings: TransformSettings): Watermark {
  // A lane for each pushed partition has a watermark for each already.
  const { perPartition = settings.delivery === 'push' && !settings.partitionAligned } = watermark;
  const blind = earlier.find((step) => LOSES_ORIGIN.includes(step.name));
  if (perPartition && blind) {
    throw invalidPlan(
      `step withWatermark: it follows each partition, and rows lose theirs in the step ${blind.name}. ` +
        'Move it before that step, or set perPartition to false.',
    );
  }
  if (!perPartition && (watermark.idleTimeout !== undefined || watermark.expectedPartitions !== undefined)) {
    throw invalidPlan(
      'step withWatermark: idleTimeout and expectedPartitions are for a watermark per partition. ' +
        'Set perPartition to true, or remove them.',
    );
  }
  return { ...watermark, perPartition };
}
