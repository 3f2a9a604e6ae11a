import type { OutputMode } from '../contracts/sink.ts';
import type { SourceContext } from '../contracts/source.ts';
import type { StatefulSection } from '../contracts/stateful.ts';
import type { BoundStep, Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import { bindSteps, outputSchema } from './run-steps.ts';

/** Any step that a stream can declare. */
export type PlanStep = Step;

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
}

export async function bindTransform(
  steps: readonly PlanStep[],
  input: AnySchema,
  settings: TransformSettings,
  context: SourceContext,
): Promise<Transform> {
  if (settings.outputMode === 'complete') {
    throw new MillraceError('INVALID_PLAN', 'Complete mode needs an aggregation. Add one, or use append mode.');
  }
  const after = await bindSteps(steps, input, context);
  return { before: [], stateful: undefined, after, schema: outputSchema(after, input) };
}
