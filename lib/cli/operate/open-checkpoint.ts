import type { Command } from 'commander';
import type { Runtime } from '../../contracts/environment.ts';
import { MillraceError } from '../../core/errors.ts';
import { nameOption } from '../../core/options.ts';
import { Checkpoint, type CheckpointAddress } from '../../engine/checkpoint.ts';
import { PLAN } from '../../plan/query.ts';
import { MemoryObjects } from '../../stores/memory-objects.ts';
import { FILE_HELP, loadQuery } from '../load-query.ts';

export interface AddressFlags {
  readonly checkpoint?: string;
  readonly name?: string;
  readonly state?: string;
  readonly lane?: string;
}

/** For the commands that need only the checkpoint, and so work with no pipeline file. */
export function addressed(command: Command): Command {
  return command
    .argument('[file]', FILE_HELP)
    .option('--checkpoint <location>', 'in place of a file: dynamodb://TABLE, or a folder')
    .option('--name <name>', "in place of a file: the pipeline's name")
    .option('--state <location>', 'in place of a file: its stateLocation, if it has one')
    .option('--lane <lane>', 'only this lane');
}

/**
 * Opens no source and no sink. When the state location is not known, `withoutState` is told, and unless it throws, the
 * checkpoint gets an empty one.
 */
export async function openCheckpoint(
  file: string | undefined,
  flags: AddressFlags,
  runtime: Runtime,
  withoutState: () => void = () => undefined,
): Promise<Checkpoint> {
  const address = await addressOf(file, flags);
  const { name, checkpointLocation, stateLocation } = address;
  if (stateLocation !== undefined || !/^dynamodb:/i.test(checkpointLocation)) return Checkpoint.open(address, runtime);
  withoutState();
  const store = await runtime.openCheckpoints(checkpointLocation);
  return new Checkpoint(name, store, new MemoryObjects('none', runtime.clock), runtime);
}

async function addressOf(file: string | undefined, flags: AddressFlags): Promise<CheckpointAddress> {
  const { checkpoint, name, state } = flags;
  if (file !== undefined && (checkpoint ?? name ?? state) === undefined) return (await loadQuery(file))[PLAN];
  if (file !== undefined || checkpoint === undefined || name === undefined) {
    throw new MillraceError('INVALID_OPTION', 'Give either a pipeline file, or --checkpoint and --name.');
  }
  const [problem] = nameOption.safeParse(name).error?.issues ?? [];
  if (problem) throw new MillraceError('INVALID_OPTION', `--name is not a pipeline's name. ${problem.message}.`);
  return { name, checkpointLocation: checkpoint, stateLocation: state };
}
