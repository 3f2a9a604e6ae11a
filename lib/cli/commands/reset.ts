import { type Command, InvalidArgumentError, Option } from 'commander';
import type { SeekTarget } from '../../contracts/source.ts';
import { systemClock } from '../../core/clock.ts';
import { Deadline } from '../../core/deadline.ts';
import { MillraceError } from '../../core/errors.ts';
import { dateToDays } from '../../core/time.ts';
import { planReset } from '../../operations/reset.ts';
import { FILE_HELP, withEngine } from '../load-query.ts';
import { type ConfirmFlags, confirmAndApply, yesOption } from '../operate/confirm.ts';

/** A time of day needs its zone: the machine's own may not be the one that the operator has in mind. */
const INSTANT = /^(\d{4}-\d\d-\d\d)([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;

interface ResetFlags extends ConfirmFlags {
  readonly to?: SeekTarget;
  readonly offsets?: SeekTarget;
  readonly dropState?: boolean;
  readonly lane?: string;
}

export function define(command: Command): void {
  command
    .argument('<file>', FILE_HELP)
    .option('--to <position>', 'earliest, latest, or a time such as 2026-01-31T12:00:00Z', positionArgument)
    .addOption(
      new Option('--offsets <json>', 'such as {"orders":{"0":500}}').argParser(offsetsArgument).conflicts('to'),
    )
    .option('--drop-state', 'forget windows, totals, seen keys, timers and the watermark')
    .option('--lane <lane>', 'only this lane')
    .addOption(yesOption())
    .action(reset);
}

async function reset(file: string, flags: ResetFlags): Promise<void> {
  const request = { target: flags.to ?? flags.offsets, dropsState: flags.dropState, lane: flags.lane };
  if (!request.target && !request.dropsState) {
    throw new MillraceError('INVALID_OPTION', 'Say what to reset, with --to, --offsets or --drop-state.');
  }
  await withEngine(file, async (engine) => {
    const deadline = new Deadline(systemClock);
    const session = await engine.session(deadline);
    await engine.withContext(deadline, async (context) =>
      confirmAndApply(await planReset(session, request, context), flags),
    );
  });
}

function positionArgument(text: string): SeekTarget {
  if (text === 'earliest' || text === 'latest') return { to: text };
  const day = INSTANT.exec(text)?.[1];
  const atMs = Date.parse(text.replace(' ', 'T'));
  if (day !== undefined && dateToDays(day) !== undefined && atMs >= 0) return { to: 'time', atMs };
  throw new InvalidArgumentError('Give earliest, latest, a date, or a time with its zone, as in 2026-01-31T12:00:00Z.');
}

function offsetsArgument(text: string): SeekTarget {
  try {
    return { to: 'offsets', offsets: JSON.parse(text) };
  } catch {
    throw new InvalidArgumentError(`Give JSON, in quotes for the shell: '{"orders":{"0":500}}'.`);
  }
}
