import { withWorkspace } from '../batch/workspace.ts';
import type { Runtime } from '../contracts/environment.ts';
import type { PushedRecord, Source, SourceContext } from '../contracts/source.ts';
import type { Deadline } from '../core/deadline.ts';
import { located, MillraceError } from '../core/errors.ts';
import type { Json } from '../core/json.ts';
import { mapConcurrently, once } from '../core/settle.ts';
import { Checkpoint } from './checkpoint.ts';
import { noteRefusal } from './lane-failure.ts';
import { checkLayout, fixedLanes, groupByLane } from './layout.ts';
import { askSource, bindPipeline } from './pipeline.ts';
import type { BatchProgress } from './progress.ts';
import { type Turn, takeTurn } from './protocol.ts';
import { loadSource, type QueryPlan } from './query-plan.ts';
import { isUnsettled } from './records.ts';
import { Session } from './session.ts';

const MAX_CONCURRENT_LANES = 8;
const BUSY_POLL_MS = 250;

/** The next batch may be slower than the last, and one that is cut off is wasted work. */
const TIME_SAFETY_FACTOR = 2;

export interface Invocation {
  readonly deadline: Deadline;
  /** Told of each batch as soon as it is committed. */
  readonly onBatch?: (progress: BatchProgress) => void;
  /** Stops between batches. */
  readonly signal?: AbortSignal;
}

export interface Tick extends Invocation {
  /** Runs this shard's lane only. Default: all lanes. */
  readonly shard?: number;
  /** For each lane. Default: the query's `maxBatchesPerInvocation`. */
  readonly maxBatches?: number;
  /** Waits for a taken lane instead of reporting `busy`. */
  readonly waitsForLane?: boolean;
  readonly until?: Json;
  /** Runs only a pending batch, or one with no data that the state is due. */
  readonly skipsInput?: boolean;
}

export interface RunResult {
  /** `committed` when any lane ran a batch. Otherwise, why none did. */
  readonly status: Turn['status'];
  /** Whether a limit left input unread. */
  readonly more: boolean;
  readonly batches: readonly BatchProgress[];
}

/** Runs a query's lanes. It keeps connections and caches between calls, and relies on none of them. */
export class Engine {
  readonly #plan: QueryPlan;
  readonly #runtime: Runtime;
  readonly #loadSource = once(async () => {
    this.#source = await loadSource(this.#plan.source);
    return this.#source;
  });
  #source: Source<unknown> | undefined;
  #session: Promise<Session> | undefined;

  constructor(plan: QueryPlan, runtime: Runtime) {
    this.#plan = plan;
    this.#runtime = runtime;
  }

  /** Loads the connectors and checks the plan. It reads no data, and writes nothing. */
  session(deadline: Deadline): Promise<Session> {
    this.#session ??= this.withContext(deadline, async (context) => {
      const [pipeline, checkpoint] = await Promise.all([
        this.#loadSource().then((source) => bindPipeline(this.#plan, source, context)),
        Checkpoint.open(this.#plan, this.#runtime),
      ]);
      return new Session(pipeline, checkpoint);
    });
    const opening = this.#session;
    return deadline.race(opening).catch((error: unknown) => {
      if (this.#session === opening) this.#session = undefined;
      throw this.#named(error);
    });
  }

  withContext<T>(deadline: Deadline, work: (context: SourceContext) => Promise<T>): Promise<T> {
    return withWorkspace((workspace) => work({ ...this.#runtime, queryName: this.#plan.name, deadline, workspace }));
  }

  /** Marks how far the source reaches now, for a tick's `until`. */
  async availableNow(deadline: Deadline): Promise<Json | undefined> {
    const { source } = (await this.session(deadline)).pipeline;
    return this.withContext(deadline, (context) => askSource(source, () => source.availableNow?.(context))).catch(
      (error: unknown) => Promise.reject(this.#named(error)),
    );
  }

  /** A schedule's or a notification's invocation. On a pushed source, it finishes pending batches and fires timers. */
  async tick(tick: Tick): Promise<RunResult> {
    const session = await this.session(tick.deadline);
    const lanes = await this.#lanesFor(session, tick).catch((error: unknown) =>
      this.#fail(session, this.#named(error)),
    );
    return this.#eachLane(session, lanes, async (lane, turns) => {
      const { clock } = this.#runtime;
      for (let left = tick.maxBatches ?? this.#plan.maxBatchesPerInvocation; left > 0 && !tick.signal?.aborted; ) {
        const startedAtMs = clock.nowMs();
        const turn = await this.#turn(session, lane, [], tick);
        if (turn.status === 'busy' && tick.waitsForLane) {
          await clock.sleep(BUSY_POLL_MS, tick.signal);
          continue;
        }
        turns.push(turn);
        const hasTime = tick.deadline.remainingMs() > (clock.nowMs() - startedAtMs) * TIME_SAFETY_FACTOR;
        left = turn.status === 'committed' && turn.more && hasTime ? left - 1 : 0;
      }
    });
  }

  /** A Kafka trigger's invocation. It returns only when every record is committed or dead-lettered. */
  async push(records: readonly PushedRecord[], invocation: Invocation): Promise<RunResult> {
    const session = await this.session(invocation.deadline);
    const { layout } = session.pipeline;
    if (layout.delivery !== 'push') {
      const advice = "Set delivery to 'push' on its Kafka source, or run it on a schedule.";
      throw this.#named(new MillraceError('INVALID_EVENT', `It got a Kafka event, but pulls its input. ${advice}`));
    }
    const groups = groupByLane(layout, records);
    return this.#eachLane(session, [...groups.keys()], async (lane, turns) => {
      let turn: Turn | undefined;
      while (turn?.status !== 'idle') {
        turn = await this.#turn(session, lane, groups.get(lane) ?? [], invocation, turn);
        if (turn.status === 'paused') throw lanePaused();
        if (turn.status === 'busy') await this.#waitForLane(invocation.deadline);
        else turns.push(turn);
        // Timers can come due as fast as batches run, and must not keep the event from being acknowledged.
        if (turn.status === 'committed' && turn.isCaughtUp) return;
      }
    });
  }

  async close(): Promise<void> {
    const session = await this.#session?.catch(() => undefined);
    this.#session = undefined;
    try {
      await session?.close();
    } finally {
      await this.#source?.stop?.();
    }
  }

  async #lanesFor({ pipeline, checkpoint }: Session, { shard }: Tick): Promise<string[]> {
    const { layout } = pipeline;
    const lanes = fixedLanes(layout);
    if (shard !== undefined) {
      const lane = lanes[shard];
      if (lane !== undefined) return [lane];
      throw new MillraceError(
        'INVALID_EVENT',
        `The event asks for shard ${shard}, and the source has ${lanes.length}. Shards count from 0.`,
      );
    }
    if (layout.lanes !== 'partitions') return lanes;
    const stored = await checkpoint.readLanes();
    for (const { record } of stored.values()) checkLayout(record.layout, layout);
    return [...stored].filter(([, { record }]) => isUnsettled(record) || record.state).map(([lane]) => lane);
  }

  /** A lane that fails does not hold up the others. */
  async #eachLane(
    session: Session,
    lanes: readonly string[],
    run: (lane: string, turns: Turn[]) => Promise<void>,
  ): Promise<RunResult> {
    const failures: MillraceError[] = [];
    const perLane = await mapConcurrently(lanes, MAX_CONCURRENT_LANES, async (lane) => {
      const turns: Turn[] = [];
      await run(lane, turns).catch((error: unknown) => failures.push(this.#named(error, lane)));
      return turns;
    });
    const [failure, ...others] = failures;
    for (const other of others) this.#runtime.warn(other.message);
    if (failure) return this.#fail(session, failure);
    const turns = perLane.flat();
    const statuses = ['committed', 'busy', 'paused'] as const;
    return {
      status: statuses.find((status) => turns.some((turn) => turn.status === status)) ?? 'idle',
      more: perLane.map((lane) => lane.at(-1)).some((last) => last?.status === 'committed' && last.more),
      batches: turns.flatMap((turn) => (turn.status === 'committed' ? [turn.progress] : [])),
    };
  }

  async #turn(session: Session, lane: string, pushed: readonly PushedRecord[], call: Tick, last?: Turn): Promise<Turn> {
    const known = last?.status === 'committed' ? last.lane : undefined;
    const turn = await this.withContext(call.deadline, (context) =>
      takeTurn(session, { ...context, lane, pushed, until: call.until, skipsInput: call.skipsInput }, known),
    );
    if (turn.status === 'committed') call.onBatch?.(turn.progress);
    return turn;
  }

  async #waitForLane(deadline: Deadline): Promise<void> {
    if (deadline.remainingMs() > BUSY_POLL_MS * 2) return this.#runtime.clock.sleep(BUSY_POLL_MS);
    throw new MillraceError('LANE_BUSY', 'Another invocation holds the lane. Lambda will deliver the event again.', {
      retryable: true,
    });
  }

  async #fail({ checkpoint, pipeline }: Session, failure: MillraceError): Promise<never> {
    const isRefusal = failure.code === 'LAYOUT_CHANGED' || failure.code === 'STATE_MISMATCH';
    if (isRefusal) await noteRefusal(checkpoint, pipeline, this.#runtime.clock);
    throw failure;
  }

  #named(error: unknown, lane?: string): MillraceError {
    return located(`Pipeline ${this.#plan.name}${lane === undefined ? '' : `, lane ${lane}`}`, error, 'INTERNAL');
  }
}

function lanePaused(): MillraceError {
  const message =
    'The lane is paused, so the event is not acknowledged. Run "millrace resume" before its records expire.';
  return new MillraceError('LANE_PAUSED', message, { retryable: true });
}
