import type { Command } from 'commander';
import { systemClock } from '../../core/clock.ts';
import { Deadline } from '../../core/deadline.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Engine } from '../../engine/engine.ts';
import { planMigration } from '../../operations/migrate.ts';
import { FILE_HELP, withEngine } from '../load-query.ts';
import { type ConfirmFlags, confirmAndApply, yesOption } from '../operate/confirm.ts';

interface MigrateFlags extends ConfirmFlags {
  readonly from?: string;
  readonly dropState?: boolean;
}

export function define(command: Command): void {
  command
    .argument('<file>', `the pipeline with its new layout: ${FILE_HELP}`)
    .option('--from <file>', 'the pipeline as it is deployed, to finish pending batches with')
    .option('--drop-state', 'go on without the state')
    .addOption(yesOption())
    .action((file: string, flags: MigrateFlags) =>
      withEngine(file, (engine) =>
        flags.from === undefined
          ? migrate(engine, flags)
          : withEngine(flags.from, (old) => migrate(engine, flags, old)),
      ),
    );
}

async function migrate(engine: Engine, flags: MigrateFlags, old?: Engine): Promise<void> {
  const deadline = new Deadline(systemClock);
  const session = await engine.session(deadline);
  const from = (await old?.session(deadline))?.pipeline;
  if (from && from.plan.name !== session.pipeline.plan.name) {
    const message = `--from holds the pipeline ${from.plan.name}, not an earlier form of ${session.pipeline.plan.name}.`;
    throw new MillraceError('INVALID_OPTION', message);
  }
  await engine.withContext(deadline, async (context) =>
    confirmAndApply(await planMigration(session, { from, dropsState: flags.dropState }, context), flags),
  );
}
