import type { Command } from 'commander';
import { systemClock as clock } from '../../core/clock.ts';
import { invoke, type LambdaContext } from '../../lambda/invoke.ts';
import { durationArgument } from '../arguments.ts';
import { readEventFile } from '../event-file.ts';
import { FILE_HELP, withEngine } from '../load-query.ts';
import { print } from '../process.ts';

interface InvokeFlags {
  readonly event?: string;
  readonly timeout?: number;
}

export function define(command: Command): void {
  command
    .argument('<file>', FILE_HELP)
    .option('-e, --event <file>', "the event, as JSON (default: a schedule's tick)")
    .option('--timeout <duration>', 'keep to a deadline, as a function with this timeout would', durationArgument)
    .action(async (file: string, flags: InvokeFlags) => {
      const event = flags.event === undefined ? {} : await readEventFile(flags.event);
      const result = await withEngine(file, (engine) => invoke(engine, event, { clock, context: contextFor(flags) }));
      print(JSON.stringify(result));
    });
}

function contextFor({ timeout }: InvokeFlags): LambdaContext | undefined {
  if (timeout === undefined) return undefined;
  const endsAtMs = clock.nowMs() + timeout;
  return { getRemainingTimeInMillis: () => endsAtMs - clock.nowMs() };
}
