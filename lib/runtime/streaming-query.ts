import type { Runtime } from '../contracts/environment.ts';
import { Deadline } from '../core/deadline.ts';
import { parseDuration } from '../core/duration.ts';
import { MillraceError } from '../core/errors.ts';
import { isRecord, type Json } from '../core/json.ts';
import { Engine, type RunResult } from '../engine/engine.ts';
import type { BatchProgress } from '../engine/progress.ts';
import type { QueryPlan } from '../engine/query-plan.ts';

const MIN_IDLE_POLL_MS = 10;
const MAX_IDLE_POLL_MS = 500;

/**
 * When a local run starts a batch. `once` runs one. `availableNow` runs as many as the input that is there now needs,
 * and stops. `processingTime` runs one at every multiple of the interval.
 */
export type Trigger = 'once' | 'availableNow' | { readonly processingTime: string };

export interface StartOptions {
  /** Default: each batch starts as soon as the last is done and there is input. */
  readonly trigger?: Trigger;
  /** Called after each batch is committed. */
  readonly onProgress?: (progress: BatchProgress) => void;
}

/** A query that runs in this process. It ends at its first failure, and a new start goes on from the checkpoint. */
export interface StreamingQuery {
  readonly name: string;
  readonly isActive: boolean;
  readonly lastProgress: BatchProgress | undefined;
  /** Resolves when the query has ended, and rejects with what made it fail. */
  awaitTermination(): Promise<void>;
  /** Resolves once all input that was there at the call is committed, and the source has nothing more. */
  processAllAvailable(): Promise<void>;
  /** Lets the running batch finish, then closes the connectors. */
  stop(): Promise<void>;
}

/** Resolves with the first of the queries to end, or rejects with its failure. */
export function awaitAnyTermination(...queries: readonly StreamingQuery[]): Promise<StreamingQuery> {
  return Promise.race(queries.map((query) => query.awaitTermination().then(() => query)));
}

export class LocalQuery implements StreamingQuery {
  readonly name: string;
  isActive = true;
  lastProgress: BatchProgress | undefined;
  readonly #engine: Engine;
  readonly #runtime: Runtime;
  readonly #options: StartOptions;
  readonly #stopping = new AbortController();
  readonly #ended: Promise<void>;
  readonly #awaitingIdle: (() => void)[] = [];
  #isWatched = false;

  constructor(plan: QueryPlan, options: StartOptions, runtime: Runtime) {
    const intervalMs = intervalOf(options.trigger);
    this.name = plan.name;
    this.#engine = new Engine(plan, runtime);
    this.#runtime = runtime;
    this.#options = options;
    this.#ended = this.#run(intervalMs).finally(() => {
      this.isActive = false;
      return this.#engine.close();
    });
    this.#ended.catch((error: unknown) => {
      if (!this.#isWatched) runtime.warn(`The query stopped. ${error instanceof Error ? error.message : error}`);
    });
  }

  awaitTermination(): Promise<void> {
    this.#isWatched = true;
    return this.#ended;
  }

  processAllAvailable(): Promise<void> {
    return Promise.race([new Promise<void>((resolve) => this.#awaitingIdle.push(resolve)), this.awaitTermination()]);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#ended.catch(() => undefined);
  }

  async #run(intervalMs: number): Promise<void> {
    const { clock } = this.#runtime;
    const { signal } = this.#stopping;
    const { trigger } = this.#options;
    const { pipeline } = await this.#engine.session(new Deadline(clock));
    if (pipeline.layout.delivery === 'push') {
      const advice = `Give it an event with "millrace invoke", or set delivery to 'pull'.`;
      throw new MillraceError('INVALID_PLAN', `Pipeline ${this.name} gets its records from a Kafka trigger. ${advice}`);
    }
    if (trigger === 'once') await this.#tick(1);
    else if (trigger === 'availableNow') await this.#drain();
    else {
      for (let pollMs = 0; !signal.aborted; ) {
        const waiting = this.#awaitingIdle.length;
        const tickedAtMs = clock.nowMs();
        const { status } = await this.#tick(1);
        if (status === 'idle') for (const resolve of this.#awaitingIdle.splice(0, waiting)) resolve();
        pollMs = status === 'committed' ? 0 : Math.min(MAX_IDLE_POLL_MS, Math.max(MIN_IDLE_POLL_MS, pollMs * 2));
        const waitMs = intervalMs > 0 ? tickedAtMs - (tickedAtMs % intervalMs) + intervalMs - clock.nowMs() : pollMs;
        if (waitMs > 0) await clock.sleep(waitMs, signal);
      }
    }
  }

  /**
   * A source that can mark its present end is read until it has nothing before that mark. Any other is read until a
   * batch is not cut short: it might never be idle. A last batch with no data then closes the windows that are due.
   */
  async #drain(): Promise<void> {
    const until = await this.#engine.availableNow(new Deadline(this.#runtime.clock));
    for (let isDrained = false; !isDrained && !this.#stopping.signal.aborted; ) {
      const { status, more, batches } = await this.#tick(Number.POSITIVE_INFINITY, until);
      const wasReplay = batches.some((batch) => batch.attempts > 1);
      isDrained = status !== 'committed' || (until === undefined && !more && !wasReplay);
    }
    await this.#tick(1, until, true);
  }

  async #tick(maxBatches: number, until?: Json, skipsInput = false): Promise<RunResult> {
    const result = await this.#engine.tick({
      deadline: new Deadline(this.#runtime.clock),
      signal: this.#stopping.signal,
      waitsForLane: true,
      maxBatches,
      until,
      skipsInput,
      onBatch: (progress) => {
        this.lastProgress = progress;
        this.#options.onProgress?.(progress);
      },
    });
    if (result.status === 'paused' && typeof this.#options.trigger === 'string') {
      throw new MillraceError('LANE_PAUSED', `Pipeline ${this.name} is paused. Run "millrace resume" first.`);
    }
    return result;
  }
}

function intervalOf(trigger: Trigger | undefined): number {
  if (trigger === undefined || trigger === 'once' || trigger === 'availableNow') return 0;
  const intervalMs =
    isRecord(trigger) && typeof trigger.processingTime === 'string' ? parseDuration(trigger.processingTime) : -1;
  if (intervalMs >= 0) return intervalMs;
  throw new MillraceError('INVALID_OPTION', "A trigger is 'once', 'availableNow' or { processingTime: '10 seconds' }.");
}
