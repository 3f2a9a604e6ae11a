import type { Command } from 'commander';
import type { SourceContext } from '../../contracts/source.ts';
import { systemClock } from '../../core/clock.ts';
import { Deadline } from '../../core/deadline.ts';
import { located, MillraceError } from '../../core/errors.ts';
import type { Checkpoint } from '../../engine/checkpoint.ts';
import type { Engine } from '../../engine/engine.ts';
import { checkLayout, describeLayout } from '../../engine/layout.ts';
import { declaredTargets, type Pipeline } from '../../engine/pipeline.ts';
import { checkDeploy } from '../../engine/planning.ts';
import type { Session } from '../../engine/session.ts';
import { sinkContext } from '../../engine/targets.ts';
import { durationArgument } from '../arguments.ts';
import { FILE_HELP, withEngine } from '../load-query.ts';
import { printLines } from '../process.ts';

const DEFAULT_TIMEOUT_MS = 30_000;

interface ValidateFlags {
  readonly connect?: boolean;
  readonly timeout?: number;
}

interface Check {
  readonly subject: string;
  /** Resolves with what it found. Absent where the connector offers no way to check. */
  readonly run: ((context: SourceContext) => Promise<unknown>) | undefined;
}

export function define(command: Command): void {
  command
    .argument('<file>', FILE_HELP)
    .option('--connect', 'also check the checkpoint, the state location, the source and the sinks')
    .option('--timeout <duration>', 'how long each check may take (default: 30s)', durationArgument)
    .action((file: string, flags: ValidateFlags) => withEngine(file, (engine) => validate(engine, flags)));
}

async function validate(engine: Engine, { connect, timeout = DEFAULT_TIMEOUT_MS }: ValidateFlags): Promise<void> {
  const session = await within(timeout, (deadline) => engine.session(deadline));
  printLines(describePlan(session.pipeline));
  if (!connect) return;
  const checks = connectionChecks(session);
  const outcomes = await Promise.all(checks.map((check) => outcomeOf(check, engine, timeout)));
  printLines(['', ...outcomes.map(({ line }) => line)]);
  const [first, ...others] = outcomes.flatMap(({ failure }) => failure ?? []);
  if (!first) return;
  const message = `${others.length + 1} of ${checks.length} checks failed. The first: ${first.message}`;
  throw new MillraceError(first.code, message, { cause: first });
}

function describePlan(pipeline: Pipeline): string[] {
  const { plan, layout, inputSchema, transform } = pipeline;
  return [
    `Pipeline ${plan.name} is valid: ${describeLayout(layout)}, in ${plan.outputMode} mode.`,
    `input: ${inputSchema}`,
    `output: ${transform.schema}`,
    ...declaredTargets(pipeline).map(({ sink }) => `sink ${sink.name}: ${sink.capabilities.guarantee}`),
    ...(plan.foreachBatch ? ['The steps and sinks inside foreachBatch are checked only when it runs.'] : []),
  ];
}

function connectionChecks({ pipeline, checkpoint }: Session): Check[] {
  const { plan, source } = pipeline;
  const canAsk = source.delivery !== 'push' && (source.initialOffset ?? source.availableNow) !== undefined;
  const askSource = async (context: SourceContext): Promise<void> => {
    await source.initialOffset?.(context);
    await source.availableNow?.(context);
  };
  const sinks = declaredTargets(pipeline).map((target): Check => {
    const check = target.sink.check?.bind(target.sink);
    return {
      subject: `sink ${target.sink.name}`,
      run: check && ((context) => check(sinkContext(target, plan.name, context, context.deadline))),
    };
  });
  return [
    { subject: `checkpoint ${plan.checkpointLocation}`, run: () => checkCheckpoint(checkpoint, pipeline) },
    { subject: `state ${checkpoint.objects.location}`, run: () => checkState(checkpoint) },
    { subject: `${source.format} source`, run: canAsk ? askSource : undefined },
    ...sinks,
  ];
}

async function checkCheckpoint(checkpoint: Checkpoint, pipeline: Pipeline): Promise<string> {
  const [query, lanes] = await Promise.all([checkpoint.readQuery(), checkpoint.readLanes()]);
  if (query) checkLayout(query.record.layout, pipeline.layout);
  for (const { record } of lanes.values()) checkDeploy(record, pipeline);
  return query ? 'it fits this pipeline' : 'this query has none yet, and would start afresh';
}

async function checkState({ objects, queryName }: Checkpoint): Promise<void> {
  for await (const _ of objects.list(`${queryName}/`)) break;
}

async function outcomeOf(
  { subject, run }: Check,
  engine: Engine,
  timeoutMs: number,
): Promise<{ line: string; failure?: MillraceError }> {
  if (!run) return { line: `skipped  ${subject}: it has nothing that can be checked in advance` };
  try {
    const found = await within(timeoutMs, (deadline) => engine.withContext(deadline, run));
    return { line: `ok       ${subject}${typeof found === 'string' ? `: ${found}` : ''}` };
  } catch (error) {
    const failure = located(subject, error, subject.startsWith('sink') ? 'SINK_FAILED' : 'SOURCE_FAILED');
    return { line: `FAILED   ${failure.message}`, failure };
  }
}

async function within<T>(timeoutMs: number, work: (deadline: Deadline) => Promise<T>): Promise<T> {
  const deadline = new Deadline(systemClock, systemClock.nowMs() + timeoutMs);
  try {
    return await deadline.race(work(deadline));
  } catch (error) {
    if (!(error instanceof MillraceError && error.code === 'DEADLINE_EXCEEDED')) throw error;
    const advice = 'Check the address and the network, or raise --timeout.';
    throw new MillraceError(error.code, `There was no answer within ${timeoutMs / 1000} s. ${advice}`);
  }
}
