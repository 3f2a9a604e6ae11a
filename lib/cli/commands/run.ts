import { constants } from 'node:os';
import { type Command, Option } from 'commander';
import { messageOf } from '../../core/errors.ts';
import { FILE_HELP, loadQuery } from '../load-query.ts';
import { outputClosed, tell } from '../process.ts';
import { ProgressLine } from '../progress-line.ts';
import { onStopSignal } from '../signals.ts';

interface RunFlags {
  readonly once?: boolean;
  readonly availableNow?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<file>', FILE_HELP)
    .addOption(new Option('--once', 'run one batch, then stop').conflicts('availableNow'))
    .option('--available-now', 'run until the input that is there now is done, then stop')
    .action(run);
}

async function run(file: string, flags: RunFlags): Promise<void> {
  const query = await loadQuery(file);
  const trigger = flags.once ? 'once' : flags.availableNow ? 'availableNow' : undefined;
  const hasAnEnd = typeof (trigger ?? ('trigger' in query ? query.trigger : undefined)) === 'string';
  const progress = new ProgressLine(query.name);
  const running = query.start({ trigger, onProgress: (batch) => progress.add(batch) });
  outputClosed.addEventListener('abort', () => void running.stop());
  onStopSignal((signal) => {
    // A script must not take a run that was cut short for one that reached its end.
    if (hasAnEnd) process.exitCode = 128 + constants.signals[signal];
    void running.stop();
  });
  try {
    await running.awaitTermination();
  } catch (error) {
    if (!outputClosed.aborted || !messageOf(error).includes('EPIPE')) throw error;
  } finally {
    progress.end();
  }
  if (outputClosed.aborted) tell('Stopped, since standard output was closed. The next run goes on from here.');
}
