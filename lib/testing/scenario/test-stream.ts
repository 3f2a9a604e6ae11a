import { MillraceError, messageOf } from '../../core/errors.ts';
import type { Query } from '../../plan/query.ts';
import { failure } from '../compare.ts';
import { Script, type ScriptStep, STEPS } from './script.ts';
import { Stage } from './stage.ts';
import type { StandInOptions } from './stand-ins.ts';

export interface TestStreamOptions extends StandInOptions {
  /** Where the clock starts. Default: 2026-01-01T00:00:00Z. */
  readonly startTime?: Date;
}

/**
 * Runs a script against a query, on the real engine and with no services. The source, the sinks (also those that
 * `foreachBatch` writes), joined tables, the checkpoint and the clock are stand-ins in memory. It works under any
 * test runner: it rejects at the first step that fails, and the message is the script with that step marked.
 *
 * @example
 * await testStream(orders, (script) =>
 *   script
 *     .addData([{ id: 1n, amount: '19.90' }])
 *     .crash('before commit')
 *     .restart()
 *     .run()
 *     .expectRows('db', [{ id: 1n, amount: '19.90' }]),
 * );
 */
export async function testStream(
  query: Query,
  write: (script: Script) => Script,
  options: TestStreamOptions = {},
): Promise<void> {
  const script = write(new Script([]));
  const steps = script instanceof Script ? script[STEPS] : [];
  const takesEvents = steps.some(({ input }) => input === 'events');
  if (steps.length === 0) throw invalid('the script has no steps. Return the end of the chain from the callback.');
  if (takesEvents && steps.some(({ input }) => input === 'rows')) throw invalid('use addData or addEvent, not both.');

  const startMs = options.startTime?.getTime() ?? Date.UTC(2026, 0, 1);
  const stage = new Stage(query, options, { startMs, takesEvents });
  try {
    for (const [at, step] of steps.entries()) {
      try {
        await step.perform(stage);
      } catch (error) {
        throw marked(steps, at, error);
      }
    }
    stage.checkSinkNames();
  } finally {
    await stage.close();
  }
}

function marked(steps: readonly ScriptStep[], failedAt: number, cause: unknown): Error {
  const lines = steps.map(({ text }, at) => `${at === failedAt ? '=>' : '  '} ${text}`);
  const error = failure(`Step ${failedAt + 1} failed: ${messageOf(cause)}\n\n${lines.join('\n')}\n`);
  return cause instanceof MillraceError ? Object.assign(error, { cause }) : error;
}

function invalid(problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `testStream: ${problem}`);
}
