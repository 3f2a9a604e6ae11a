import * as z from 'zod';
import { emptyFrame, store } from '../batch/frame.ts';
import { literal } from '../batch/sql.ts';
import type { StoredFrame } from '../contracts/workspace.ts';
import { MillraceError } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';
import { settleAll } from '../core/settle.ts';
import { opaqueJson, storedFormat } from '../core/stored.ts';
import type { Attempt } from './attempt.ts';
import { loadLetters, storeLetters } from './dead-letters.ts';
import type { Outcome } from './outcome.ts';
import { stateMetricsShape } from './progress.ts';

/** Rows are kept as Parquet, with their origins. An empty frame needs no file. */
const frameShape = z.object({ columns: z.string(), file: z.string() }).optional();

const outcomeShape = z.object({
  inputRows: z.number(),
  output: frameShape,
  late: frameShape,
  letters: z.string(),
  state: z.object({ value: opaqueJson, keep: z.array(z.string()).readonly(), metrics: stateMetricsShape }).optional(),
});

const outcomeFormat = storedFormat('batch outcome', 1, outcomeShape);

type SavedFrame = z.output<typeof frameShape>;

/** The outcome that the first attempt stored under `label`. When there is none, `compute` proposes one. */
export async function decideOutcome(
  label: string,
  attempt: Attempt,
  compute: () => Promise<Outcome>,
): Promise<Outcome> {
  const { files } = attempt.context;
  const earlier = attempt.plan.attempts > 1 ? await files.decided(label) : undefined;
  if (earlier) return load(earlier, label, attempt);
  const outcome = await compute();
  const proposal = await save(outcome, attempt);
  const winner = await files.decide(label, proposal);
  return winner.equals(proposal) ? outcome : load(winner, label, attempt);
}

async function save({ inputRows, output, late, letters, state }: Outcome, { context }: Attempt): Promise<Buffer> {
  const saveFrame = async (frame: StoredFrame | undefined): Promise<SavedFrame> => {
    if (!frame?.rowCount) return undefined;
    const file = context.workspace.tempPath();
    await context.workspace.run(`COPY ${frame.relation} TO ${literal(file)} (FORMAT parquet)`);
    return { columns: String(frame.schema), file: await context.files.put('rows', { file }) };
  };
  const [savedOutput, savedLate] = await settleAll([saveFrame(output), saveFrame(late)]);
  const saved = {
    inputRows,
    output: savedOutput,
    late: savedLate,
    letters: await storeLetters(letters, context.files),
    state,
  };
  return Buffer.from(outcomeFormat.encode(saved));
}

async function load(bytes: Buffer, label: string, { pipeline, context }: Attempt): Promise<Outcome> {
  const { workspace, files } = context;
  const loadFrame = async (saved: SavedFrame, schema: AnySchema): Promise<StoredFrame> => {
    if (!saved) return store(emptyFrame(schema), workspace);
    if (saved.columns !== String(schema)) {
      throw new MillraceError(
        'STATE_MISMATCH',
        `The unfinished batch has rows of (${saved.columns}) stored with its state, and the pipeline now makes ` +
          `(${schema}). Deploy the earlier columns until that batch commits.`,
      );
    }
    const path = workspace.tempPath();
    await files.download(saved.file, path);
    return store({ schema, relation: `read_parquet(${literal(path)}, hive_partitioning = false)` }, workspace);
  };
  const saved = outcomeFormat.decode(bytes, `the batch's ${label} file`);
  const { stateful, schema } = pipeline.transform;
  return {
    inputRows: saved.inputRows,
    output: await loadFrame(saved.output, label === 'state' && stateful ? stateful.schema : schema),
    late: pipeline.lateRows && (await loadFrame(saved.late, pipeline.lateRows.schema)),
    letters: await loadLetters(saved.letters, files),
    state: saved.state,
  };
}
