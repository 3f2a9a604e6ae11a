import type { Environment } from '../contracts/environment.ts';
import type { OutputMode, Sink, SinkContext } from '../contracts/sink.ts';
import type { Deadline } from '../core/deadline.ts';
import { MillraceError } from '../core/errors.ts';
import { nameOption } from '../core/options.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Layout } from './layout.ts';
import type { QueryPlan } from './query-plan.ts';

/** A sink, with the kind of rows that it is asked to take. */
export interface Target {
  readonly sink: Sink<unknown>;
  readonly schema: AnySchema;
  readonly outputMode: OutputMode;
  readonly truncate: boolean;
  readonly keys: readonly string[] | undefined;
  readonly updatesGroups: boolean;
}

/** For the query's output, or rows derived from it. */
export function mainTarget(plan: QueryPlan, sink: Sink<unknown>, schema: AnySchema, keys: Target['keys']): Target {
  return {
    sink,
    schema,
    outputMode: plan.saveMode ? 'append' : plan.outputMode,
    truncate: plan.saveMode
      ? plan.saveMode === 'overwrite'
      : plan.outputMode === 'complete' && sink.capabilities.truncate,
    keys,
    updatesGroups:
      !plan.saveMode &&
      plan.outputMode === 'update' &&
      plan.steps.some((step) => 'bindState' in step && step.name === 'aggregate'),
  };
}

/** For dead letters and late rows, which only ever add. */
export function sideTarget(sink: Sink<unknown>, schema: AnySchema): Target {
  return { sink, schema, outputMode: 'append', truncate: false, keys: undefined, updatesGroups: false };
}

export function sinkContext(
  target: Target,
  queryName: string,
  environment: Environment,
  deadline: Deadline,
): SinkContext {
  const { schema, outputMode, truncate, keys, updatesGroups } = target;
  return { ...environment, queryName, deadline, schema, outputMode, truncate, keys, updatesGroups };
}

/** Refuses a sink that cannot do what is asked of it, or whose name is among `taken`, to which it is then added. */
export function checkSink({ sink, outputMode, truncate }: Target, layout: Layout, taken: Set<string>): void {
  const { name, capabilities } = sink;
  const mismatch = (problem: string): MillraceError => new MillraceError('SINK_MISMATCH', `sink ${name}: ${problem}`);
  const [naming] = nameOption.safeParse(name).error?.issues ?? [];
  if (naming) throw mismatch(`its name is not valid. ${naming.message}.`);
  if (taken.has(name.toLowerCase())) {
    throw new MillraceError(
      'DUPLICATE_WRITE',
      `sink ${name}: a batch is written to this name twice, and the second write would be skipped as a replay. ` +
        'Write to it once, or use a second sink with another name.',
    );
  }
  taken.add(name.toLowerCase());
  if (!capabilities.outputModes.includes(outputMode)) {
    throw mismatch(
      `it does not take ${outputMode} mode. Use ${capabilities.outputModes.join(' or ')} mode, or another sink.`,
    );
  }
  if (truncate && !capabilities.truncate)
    throw mismatch('it cannot replace what it holds. Append, or use another sink.');
  if (truncate && layout.lanes !== 1) {
    throw mismatch("each lane would replace the others' rows. Use one lane, or update mode.");
  }
}
