import { createHash } from 'node:crypto';
import { TableBuilder } from '../batch/builder.ts';
import { store } from '../batch/frame.ts';
import type { NextState, StatefulSection } from '../contracts/stateful.ts';
import type { BoundStep } from '../contracts/step.ts';
import type { StoredFrame } from '../contracts/workspace.ts';
import { runSteps } from '../operators/run-steps.ts';
import { type Attempt, stepContext } from './attempt.ts';
import { addLetters, checkCeiling, type Letter, LetterBox } from './dead-letters.ts';
import { decideOutcome } from './outcome-store.ts';
import { askSource } from './pipeline.ts';

/** Letters are held in memory, which a large batch with a wrong schema would fill before its end. */
const MIN_LETTERS_TO_STOP_EARLY = 100_000;
/** A smaller table is not worth a statement of its own. */
const MIN_ROWS_TO_DROP_EARLY = 10_000;

/** What came of reading and transforming a batch. */
export interface Outcome {
  readonly inputRows: number;
  readonly output: StoredFrame;
  readonly letters: readonly Letter[];
  readonly late?: StoredFrame;
  readonly state?: NextState;
}

/**
 * Reads the batch once and transforms it. Where the output has to agree with new state or with dead letters, the first
 * attempt to get this far decides, and all others use its result.
 */
export async function computeOutcome(attempt: Attempt): Promise<Outcome> {
  const { transform, deadLetters } = attempt.pipeline;
  const { before, stateful, after, schema } = transform;
  async function whole(): Promise<Outcome> {
    if (!stateful) return readThrough(after, attempt);
    const upToState = async (): Promise<Outcome> => applyState(stateful, await readThrough(before, attempt), attempt);
    // Steps after the state run again in each attempt, so that a redeploy can mend them.
    return applySteps(after, await decideOutcome('state', attempt, upToState), attempt);
  }
  if (!deadLetters || (stateful && after.length === 0)) return whole();
  // Sinks could not take an outcome with other columns. Their receipts keep each one's dead letters right regardless.
  const columns = createHash('sha256').update(String(schema)).digest('hex').slice(0, 16);
  return decideOutcome(`output-${columns}`, attempt, whole);
}

async function read(attempt: Attempt): Promise<Outcome> {
  const { pipeline, record, plan, context } = attempt;
  const box = new LetterBox(pipeline.deadLetters !== undefined);
  const builder: TableBuilder = new TableBuilder(pipeline.inputSchema, context.workspace, {
    keepsRaw: box.keepsRaw,
    reject(bad) {
      box.reject(bad);
      const { letters } = box;
      if (letters.length < MIN_LETTERS_TO_STOP_EARLY) return;
      checkCeiling(letters, builder.rowCount + letters.length, pipeline.plan.maxBadRecordRatio);
    },
  });
  if (plan.range) {
    const range = { start: record.offset, end: plan.range.end, detail: plan.range.detail };
    await askSource(pipeline.source, () => pipeline.source.read(range, builder, context));
  }
  const output = await builder.finish();
  return { inputRows: output.rowCount + box.letters.length, output, letters: box.letters };
}

async function applySteps(steps: readonly BoundStep[], input: Outcome, attempt: Attempt): Promise<Outcome> {
  const box = new LetterBox(attempt.pipeline.deadLetters !== undefined);
  const output = await runSteps(steps, input.output, stepContext(attempt, box));
  return withLetters({ ...input, output }, box, attempt);
}

/** Once the steps have made a table of their own, the one that was read only takes up memory. */
async function readThrough(steps: readonly BoundStep[], attempt: Attempt): Promise<Outcome> {
  const input = await read(attempt);
  const outcome = await applySteps(steps, input, attempt);
  const { relation, rowCount } = input.output;
  if (outcome.output.relation !== relation && rowCount >= MIN_ROWS_TO_DROP_EARLY) {
    await attempt.context.workspace.run(`DROP TABLE ${relation}`);
  }
  return outcome;
}

async function applyState(stateful: StatefulSection, input: Outcome, attempt: Attempt): Promise<Outcome> {
  const { pipeline, record, context } = attempt;
  const box = new LetterBox(pipeline.deadLetters !== undefined);
  const { lane, files, workspace } = context;
  const stateContext = { ...stepContext(attempt, box), lane, files, batchId: record.batchId };
  const result = await stateful.run(input.output, record.state?.value, stateContext);
  const output = await store(result.output, workspace);
  const late = result.late && (await store(result.late, workspace));
  return withLetters({ ...input, output, late, state: result.state }, box, attempt);
}

function withLetters(outcome: Outcome, box: LetterBox, { pipeline }: Attempt): Outcome {
  const letters = addLetters(outcome.letters, box.letters);
  checkCeiling(letters, outcome.inputRows, pipeline.plan.maxBadRecordRatio);
  return { ...outcome, letters };
}
