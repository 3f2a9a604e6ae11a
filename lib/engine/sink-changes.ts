import type { Sink } from '../contracts/sink.ts';
import type { LaneContext } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';
import { declaredTargets, type Pipeline } from './pipeline.ts';
import { loadSink, type SinkRef } from './query-plan.ts';
import type { BatchPlan, LaneRecord } from './records.ts';

/** A concurrent branch of the callback may still be on its way to a sink that seems to be gone. */
const WAIT_FOR_MISSING_MS = 5000;
const POLL_MS = 50;

export function possibleRename(removed: readonly string[], added: readonly string[], advice = ''): MillraceError {
  return new MillraceError(
    'SINKS_CHANGED',
    `The unfinished batch may be in the sink ${removed.join(', ')}, which is gone, and ${added.join(', ')} is new. ` +
      'If that is the same place, it would get the batch twice. Keep the old name, or leave out the new sink, ' +
      `until the batch commits.${advice}`,
  );
}

/** Watches one attempt's `foreachBatch` for a sink that was renamed while the batch was pending. */
export class CallbackSinks {
  readonly #record: LaneRecord;
  readonly #plan: BatchPlan;
  readonly #context: LaneContext;
  /** The names that this attempt declares, or that its callback has asked for so far. */
  readonly #present: Set<string>;
  readonly #begun: Set<string>;
  readonly #newcomers: string[] = [];

  constructor(pipeline: Pipeline, record: LaneRecord, plan: BatchPlan, context: LaneContext) {
    this.#record = record;
    this.#plan = plan;
    this.#context = context;
    this.#present = new Set(declaredTargets(pipeline).map(({ sink }) => sink.name));
    this.#begun = new Set(plan.callbackSinks);
  }

  async load(ref: SinkRef): Promise<Sink<unknown>> {
    const sink = await loadSink(ref);
    this.#present.add(sink.name);
    return sink;
  }

  /** A name that the lane has not seen is let in only when all that may hold the batch are still there. */
  async admit(name: string): Promise<void> {
    const { sinks, callbackSinks = [], attempts } = this.#plan;
    const holders = [...new Set([...sinks, ...callbackSinks])];
    const isFamiliar = this.#record.recent.some((batch) => batch.sinks.some((sink) => sink.name === name));
    if (attempts > 1 && !isFamiliar && !holders.includes(name)) {
      for (let waitedMs = 0; this.#missing(holders).length > 0; waitedMs += POLL_MS) {
        if (waitedMs >= WAIT_FOR_MISSING_MS) {
          throw possibleRename(this.#missing(holders), [name], ' If both are still used, write the new one last.');
        }
        await this.#context.clock.sleep(POLL_MS);
      }
      this.#newcomers.push(name);
    }
    this.#begun.add(name);
  }

  /** For the plan, when the attempt fails. */
  begun(): string[] | undefined {
    return this.#begun.size > 0 ? [...this.#begun] : undefined;
  }

  /** An attempt that was killed left no names, and a callback that picks its sinks by the data looks just the same. */
  warnOfRename(): void {
    const gone = this.#missing(this.#record.recent.at(-1)?.sinks.map(({ name }) => name) ?? []);
    if (gone.length === 0 || this.#newcomers.length === 0) return;
    const { queryName, lane } = this.#context;
    this.#context.warn(
      `Pipeline ${queryName}, lane ${lane}: a retry of batch ${this.#record.batchId} went to the new sink ` +
        `${this.#newcomers.join(', ')} and not to ${gone.join(', ')}. If that was a rename, it may hold the batch twice.`,
    );
  }

  #missing(names: readonly string[]): string[] {
    return names.filter((name) => !this.#present.has(name));
  }
}
