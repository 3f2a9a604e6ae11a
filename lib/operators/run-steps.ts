import { rejectWhere } from '../batch/bad-rows.ts';
import { store } from '../batch/frame.ts';
import { timeFaultSql } from '../batch/time-range.ts';
import { SqlError } from '../batch/workspace.ts';
import type { SourceContext } from '../contracts/source.ts';
import type { BoundStep, SqlStep, Step, StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import { located, MillraceError, messageOf } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import { withoutFailingRows } from './failing-rows.ts';

/** For what Spark's SQL accepts and DuckDB's does not. */
const HINTS: readonly (readonly [RegExp, string])[] = [
  [/Referenced column/, " If you meant text, put it in 'single quotes'."],
  [/Function with name/, " Functions are DuckDB's, and some of Spark's have other names there."],
];

export async function bindSteps(
  steps: readonly Step[],
  input: AnySchema,
  context: SourceContext,
): Promise<BoundStep[]> {
  const bound: BoundStep[] = [];
  for (const step of steps) {
    try {
      bound.push(await step.bind(outputSchema(bound, input), context));
    } catch (error) {
      await closeSteps(bound);
      if (!(error instanceof SqlError)) throw located(`step ${step.name}`, error, 'SOURCE_FAILED');
      const problem = messageOf(error).replace(/\s+/g, ' ');
      const hint = HINTS.find(([pattern]) => pattern.test(problem))?.[1] ?? '';
      const columns = `Its input has: ${outputSchema(bound, input)}.`;
      throw new MillraceError('INVALID_PLAN', `step ${step.name}: ${problem} ${columns}${hint}`);
    }
  }
  return bound;
}

export function outputSchema(steps: readonly BoundStep[], input: AnySchema): AnySchema {
  return steps.at(-1)?.schema ?? input;
}

export async function closeSteps(steps: readonly BoundStep[]): Promise<void> {
  for (const step of steps) if ('run' in step) await step.close?.();
}

export async function runSteps(steps: readonly BoundStep[], input: Frame, context: StepContext): Promise<StoredFrame> {
  let frame = input;
  let fused: SqlStep[] = [];
  for (const step of steps) {
    if ('select' in step) {
      fused.push(step);
    } else {
      frame = await step.run(await runSql(fused, frame, context), context);
      fused = [];
    }
  }
  return runSql(fused, frame, context);
}

/** Runs the steps, and sets aside the rows in which they computed a time that a row cannot hold. */
async function runSql(steps: readonly SqlStep[], input: Frame, context: StepContext): Promise<StoredFrame> {
  let output = await runFused(steps, input, context);
  for (const step of steps) {
    const fault = timeFaultSql(output.schema.fields.filter(({ name }) => computerOf(name, steps) === step));
    if (fault && output.rowCount > 0) output = await rejectWhere(output, fault, step.name, context);
  }
  return output;
}

/** The last of the steps that may have changed an output column. */
function computerOf(column: string, steps: readonly SqlStep[]): SqlStep | undefined {
  const last = steps.at(-1);
  const source = last?.sourceOf?.(column);
  return source === undefined ? last : computerOf(source, steps.slice(0, -1));
}

/** Tries the steps as one statement. When a value makes that fail, it goes step by step to set the bad rows aside. */
async function runFused(steps: readonly SqlStep[], input: Frame, context: StepContext): Promise<StoredFrame> {
  const apply = (frame: Frame, step: SqlStep): Frame => ({
    schema: step.schema,
    relation: `(${step.select(frame.relation, context.batchTimeMs)})`,
  });
  try {
    return await store(steps.reduce(apply, input), context.workspace);
  } catch (error) {
    const [first] = steps;
    if (!(error instanceof SqlError && error.isAboutData && first)) throw error;
    let frame = await store(input, context.workspace);
    if (steps.length > 1) {
      for (const step of steps) frame = await runFused([step], frame, context);
      return frame;
    }
    if (!first.isRowWise) throw located(`step ${first.name}`, error, 'SQL_FAILED');
    return store(apply(await withoutFailingRows(first, frame, context), first), context.workspace);
  }
}
