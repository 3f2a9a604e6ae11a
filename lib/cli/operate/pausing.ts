import type { Command } from 'commander';
import { planPause } from '../../operations/pause.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { type ConfirmFlags, confirmAndApply, yesOption } from './confirm.ts';
import { type AddressFlags, addressed, openCheckpoint } from './open-checkpoint.ts';

export function definePausing(command: Command, { paused }: { readonly paused: boolean }): void {
  addressed(command)
    .addOption(yesOption())
    .action(async (file: string | undefined, flags: AddressFlags & ConfirmFlags) => {
      const checkpoint = await openCheckpoint(file, flags, defaultRuntime());
      await confirmAndApply(await planPause(checkpoint, paused, flags.lane), flags);
    });
}
