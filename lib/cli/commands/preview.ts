import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { sharedDatabase } from '../../batch/database.ts';
import type { OutputMode } from '../../contracts/sink.ts';
import { systemClock as clock } from '../../core/clock.ts';
import { Deadline } from '../../core/deadline.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Engine } from '../../engine/engine.ts';
import type { BatchProgress } from '../../engine/progress.ts';
import { invoke } from '../../lambda/invoke.ts';
import { PLAN } from '../../plan/query.ts';
import { countArgument, durationArgument } from '../arguments.ts';
import { readEventFile } from '../event-file.ts';
import { FILE_HELP, loadQuery, usingEngine } from '../load-query.ts';
import { type PreviewPlan, previewPlan } from '../preview-plan.ts';
import { print, tell } from '../process.ts';

const DEFAULT_WAIT_MS = 3000;
const POLL_MS = 200;

interface PreviewFlags {
  readonly rows: number;
  readonly batches: number;
  readonly event?: string;
  readonly wait?: number;
  readonly outputMode?: OutputMode;
}

export function define(command: Command): void {
  const modes = ['append', 'update', 'complete'];
  command
    .argument('<file>', FILE_HELP)
    .option('-n, --rows <count>', 'how many rows to show', countArgument, 20)
    .option('-e, --event <file>', "a Kafka trigger's event, for a pipeline whose records are pushed")
    .option('--batches <count>', 'how many batches to read, at most, for the first output', countArgument, 10)
    .option('--wait <duration>', 'how long to wait for input (default: 3s)', durationArgument)
    .addOption(new Option('--output-mode <mode>', 'use another mode: update shows open windows').choices(modes))
    .action(preview);
}

async function preview(file: string, flags: PreviewFlags): Promise<void> {
  const event = flags.event === undefined ? undefined : await readEventFile(flags.event);
  const real = (await loadQuery(file))[PLAN];
  let wasRewound = false;
  const previewed = await previewPlan(
    { ...real, outputMode: flags.outputMode ?? real.outputMode },
    {
      // The database's folder is removed when the process exits.
      folder: join((await sharedDatabase()).folder, 'preview'),
      numRows: flags.rows,
      onRewind() {
        wasRewound = true;
      },
    },
  );
  const batches = await usingEngine(previewed.plan, (engine) => runBatches(engine, previewed, event, flags));
  if (wasRewound) tell('The source starts at its latest record, so a real run skips these. They are its earliest.');
  if (real.foreachBatch) tell('These are the rows that foreachBatch would get. It was not called.');
  const shown = [...previewed.outputs, ...previewed.sides.filter((sink) => sink.hasRows)];
  for (const { title, table } of shown)
    if (table !== '') print(shown.length > 1 ? `${title}:\n${table}` : table.trimEnd());
  if (!previewed.outputs.some((sink) => sink.hasRows)) tell(whyEmpty(batches, previewed));
}

async function runBatches(
  engine: Engine,
  { outputs }: PreviewPlan,
  event: unknown,
  flags: PreviewFlags,
): Promise<BatchProgress[]> {
  const deadline = new Deadline(clock);
  const batches: BatchProgress[] = [];
  const onBatch = (batch: BatchProgress): number => batches.push(batch);
  const { pipeline } = await engine.session(deadline);
  if (event !== undefined) await invoke(engine, event, { clock, onBatch });
  else if (pipeline.layout.delivery === 'push') {
    const advice = "Give it one with --event FILE, or set delivery to 'pull' to read from the brokers.";
    throw new MillraceError('INVALID_EVENT', `Pipeline ${pipeline.plan.name} gets its records in an event. ${advice}`);
  }
  const waitsUntilMs = clock.nowMs() + (event === undefined ? (flags.wait ?? DEFAULT_WAIT_MS) : 0);
  const isDone = (): boolean => outputs.every((sink) => sink.hasRows);
  while (!isDone() && batches.filter((batch) => batch.inputRows > 0).length < flags.batches) {
    const { batches: ran } = await engine.tick({ deadline, maxBatches: 1, onBatch });
    if (isDone() || ran.some((batch) => batch.inputRows > 0)) continue;
    if (clock.nowMs() >= waitsUntilMs) break;
    await clock.sleep(POLL_MS);
  }
  // A batch with no input closes the windows that the last one's watermark has passed.
  if (!isDone()) await engine.tick({ deadline, maxBatches: 1, onBatch, skipsInput: true });
  return batches;
}

function whyEmpty(batches: readonly BatchProgress[], { plan }: PreviewPlan): string {
  const inputRows = batches.reduce((sum, batch) => sum + batch.inputRows, 0);
  if (inputRows === 0) {
    return (
      'No input arrived. Check that the source holds records. If it starts at latest, it sees only new ones: ' +
      'raise --wait and send some, or start it at earliest.'
    );
  }
  const start = `${inputRows} ${inputRows === 1 ? 'record' : 'records'} gave no output`;
  return plan.outputMode === 'append' && batches.at(-1)?.state?.rows
    ? `${start} yet: in append mode, a window is written when it closes. Add --output-mode update to see open ones.`
    : `${start}. Check the filters, or raise --batches.`;
}
