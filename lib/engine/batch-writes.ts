import { badRecordsAt } from '../batch/bad-rows.ts';
import { emptyFrame, store } from '../batch/frame.ts';
import { sinkBatch } from '../batch/sink-batch.ts';
import type { RefusedRow, WriteContext } from '../contracts/sink.ts';
import type { BoundStep } from '../contracts/step.ts';
import type { StoredFrame } from '../contracts/workspace.ts';
import { located, MillraceError } from '../core/errors.ts';
import { bindSteps, runSteps } from '../operators/run-steps.ts';
import { keysAfter } from '../operators/stateful/lineage.ts';
import { type Attempt, stepContext } from './attempt.ts';
import {
  addLetters,
  checkCeiling,
  type Letter,
  LetterBox,
  loadLetters,
  mergeLetters,
  storeLetters,
} from './dead-letters.ts';
import type { Lease } from './lease.ts';
import { deliverLetters, type LetterSink } from './letter-writes.ts';
import type { Outcome } from './outcome.ts';
import type { BatchRecord } from './progress.ts';
import type { LiveBatch } from './query-plan.ts';
import type { Session } from './session.ts';
import { checkSink, mainTarget, sinkContext, type Target } from './targets.ts';

/** Rows, with the bad records that were set aside on the way to them. */
interface Rows {
  readonly frame: StoredFrame;
  readonly letters: readonly Letter[];
  readonly keys?: Target['keys'];
  readonly parent?: Rows;
}

/** Writes one attempt's outcome to its sinks, and then the dead letters that agree with what those hold. */
export class BatchWrites {
  readonly #attempt: Attempt;
  readonly #outcome: Outcome;
  readonly #lease: Lease;
  readonly #session: Session;
  readonly #bound: BoundStep[] = [];
  readonly #names = new Set<string>();
  readonly #writes: Promise<void>[] = [];
  readonly #sinks: BatchRecord['sinks'][number][] = [];
  readonly #receipts = new Map<string, string>();
  /** Rows that no sink got, such as those only counted. No receipt speaks for their letters. */
  readonly #unwritten = new Set<Rows>();

  constructor(attempt: Attempt, outcome: Outcome, lease: Lease, session: Session) {
    this.#attempt = attempt;
    this.#outcome = outcome;
    this.#lease = lease;
    this.#session = session;
  }

  async run(): Promise<Pick<BatchRecord, 'sinks' | 'deadLetters'>> {
    const { pipeline, record, context } = this.#attempt;
    const { lateRows, deadLetters, outputs, plan } = pipeline;
    const rows: Rows = {
      frame: this.#outcome.output,
      letters: this.#outcome.letters,
      keys: pipeline.transform.stateful?.keys,
    };
    this.#unwritten.add(rows);
    if (deadLetters) checkSink(deadLetters, pipeline.layout, this.#names);
    // Once the batch is committed and cleaned up, a late writer decides an outcome of its own. A sink that the callback
    // left out of the batch has no mark to stop it.
    if (plan.foreachBatch && (deadLetters || pipeline.transform.stateful)) await this.#lease.confirm();

    for (const output of outputs) this.#start(async () => this.#write(output, await this.#derive(rows, output.steps)));
    if (lateRows) {
      const late = this.#outcome.late ?? emptyFrame(lateRows.schema);
      this.#start(async () => this.#write(lateRows, { frame: await store(late, context.workspace), letters: [] }));
    }
    const callback = (async () =>
      plan.foreachBatch?.(
        this.#live(async () => rows),
        record.batchId,
      ))();
    const [called] = await Promise.allSettled([callback]);
    await this.#settle().finally(() => this.#session.holdSteps(context.lane, this.#bound));
    if (called.status === 'rejected') throw located('foreachBatch', called.reason, 'CALLBACK_FAILED');
    return { deadLetters: await this.#writeDeadLetters(), sinks: this.#sinks };
  }

  /** A failed write fails the batch even if the callback caught it, or never awaited it. */
  async #settle(): Promise<void> {
    let results: PromiseSettledResult<void>[] = [];
    while (results.length < this.#writes.length) results = await Promise.allSettled(this.#writes);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  #start(write: () => Promise<void>): Promise<void> {
    const running = write();
    running.catch(() => undefined);
    this.#writes.push(running);
    return running;
  }

  #live(compute: () => Promise<Rows>): LiveBatch {
    const { pipeline, context, callbackSinks } = this.#attempt;
    let computed: Promise<Rows> | undefined;
    const rows = (): Promise<Rows> => {
      computed ??= compute();
      return computed;
    };
    return {
      workspace: context.workspace,
      frame: async () => (await rows()).frame,
      derive: (step) =>
        this.#live(async () => {
          const parent = await rows();
          const steps = await bindSteps([step], parent.frame.schema, context);
          this.#bound.push(...steps);
          return this.#derive(parent, steps);
        }),
      writeTo: (ref) =>
        this.#start(async () => {
          const [sink, written] = await Promise.all([callbackSinks.load(ref), rows()]);
          await callbackSinks.admit(sink.name);
          return this.#write(mainTarget(pipeline.plan, sink, written.frame.schema, written.keys), written);
        }),
    };
  }

  async #derive(parent: Rows, steps: readonly BoundStep[]): Promise<Rows> {
    const box = new LetterBox(this.#attempt.pipeline.deadLetters !== undefined);
    const frame = await runSteps(steps, parent.frame, stepContext(this.#attempt, box));
    const rows = {
      frame,
      letters: addLetters(parent.letters, box.letters),
      keys: keysAfter(parent.keys, steps),
      parent,
    };
    if (box.letters.length > 0) this.#unwritten.add(rows);
    return rows;
  }

  async #write(target: Target, rows: Rows): Promise<void> {
    const { pipeline, context } = this.#attempt;
    checkSink(target, pipeline.layout, this.#names);
    for (let at: Rows | undefined = rows; at; at = at.parent) this.#unwritten.delete(at);
    const keepsRefused = pipeline.deadLetters !== undefined;
    let sealed: string | undefined;
    const seal = async (refused: readonly RefusedRow[] = []): Promise<string> => {
      const letters = addLetters(rows.letters, await this.#refuse(target, rows.frame, refused, keepsRefused));
      checkCeiling(letters, Math.max(this.#outcome.inputRows, rows.frame.rowCount), pipeline.plan.maxBadRecordRatio);
      sealed = await storeLetters(letters, context.files);
      return sealed;
    };
    const receipt = await this.#addBatch(target, rows.frame, { lane: context.lane, seal, keepsRefused });
    this.#receipts.set(target.sink.name, receipt ?? sealed ?? (await seal()));
  }

  async #refuse(target: Target, frame: StoredFrame, refused: readonly RefusedRow[], keeps: boolean): Promise<Letter[]> {
    const box = new LetterBox(keeps);
    const records = await badRecordsAt(frame, refused, `sink ${target.sink.name}`, this.#attempt.context.workspace);
    for (const record of records) box.reject(record);
    return box.letters;
  }

  async #addBatch(
    target: Target,
    frame: StoredFrame,
    write: Pick<WriteContext, 'lane' | 'seal' | 'keepsRefused'>,
  ): Promise<string | undefined> {
    const { record, plan, context } = this.#attempt;
    const { sink } = target;
    const base = sinkContext(target, context.queryName, context, context.deadline);
    const writeContext: WriteContext = {
      ...base,
      ...write,
      queryId: record.queryId,
      batchTimeMs: plan.batchTimeMs,
      leaseEndsAtMs: () => this.#lease.endsAtMs(),
    };
    context.deadline.throwIfPassed();
    const startedAtMs = context.clock.nowMs();
    const result = await this.#session.openSinks.use(sink, base, () =>
      sink.addBatch(record.batchId, sinkBatch(frame, context.workspace), writeContext),
    );
    this.#sinks.push({ name: sink.name, rows: frame.rowCount, durationMs: context.clock.nowMs() - startedAtMs });
    return result ? result.receipt : undefined;
  }

  async #writeDeadLetters(): Promise<number> {
    const { pipeline, context } = this.#attempt;
    const receipts = [...this.#receipts].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, receipt]) => receipt);
    const sealed = await Promise.all(receipts.map((receipt) => loadLetters(receipt, context.files)));
    const letters = mergeLetters([...sealed, ...[...this.#unwritten].map((rows) => rows.letters)]);
    if (letters.length === 0) return 0;
    const target = pipeline.deadLetters;
    if (!target) {
      throw new MillraceError(
        'SINKS_CHANGED',
        'The unfinished batch has dead letters. Put deadLetters back until it commits.',
      );
    }
    // A batch with no letters leaves no mark in their sink, so that sink alone could not stop a writer that wakes late.
    await this.#lease.confirm();
    const add: LetterSink['add'] = (frame, write) => this.#addBatch(target, frame, { ...write, keepsRefused: true });
    await deliverLetters(letters, { name: target.sink.name, add }, this.#attempt);
    return letters.length;
  }
}
