import { type Command, InvalidArgumentError } from 'commander';
import { MillraceError } from '../../core/errors.ts';
import { planSkip } from '../../operations/skip.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { type ConfirmFlags, confirmAndApply, yesOption } from '../operate/confirm.ts';
import { type AddressFlags, addressed, openCheckpoint } from '../operate/open-checkpoint.ts';

export function define(command: Command): void {
  addressed(command)
    .option('--batch <id>', 'refuse unless this is the pending batch', batchIdArgument)
    .addOption(yesOption())
    .action(async (file: string | undefined, flags: AddressFlags & ConfirmFlags & { readonly batch?: number }) => {
      const runtime = defaultRuntime();
      const checkpoint = await openCheckpoint(file, flags, runtime, () => {
        throw new MillraceError('INVALID_OPTION', 'Add --state: what is given up is kept in the state location.');
      });
      await confirmAndApply(await planSkip(checkpoint, { lane: flags.lane, batchId: flags.batch }, runtime), flags);
    });
}

function batchIdArgument(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 0.');
}
