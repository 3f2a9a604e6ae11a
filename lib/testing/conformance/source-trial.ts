import type { CheckpointStore } from '../../contracts/checkpoint-store.ts';
import type { Runtime } from '../../contracts/environment.ts';
import { ANY_MODE } from '../../contracts/plain-sink.ts';
import type { Sink } from '../../contracts/sink.ts';
import type { PushedRecord, Source } from '../../contracts/source.ts';
import type { Clock } from '../../core/clock.ts';
import { Deadline } from '../../core/deadline.ts';
import type { Json } from '../../core/json.ts';
import type { AnyRow } from '../../core/types.ts';
import { Engine } from '../../engine/engine.ts';
import { querySettings } from '../../engine/query-plan.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { MemoryCheckpoints } from '../../stores/memory-checkpoints.ts';
import { MemoryObjects } from '../../stores/memory-objects.ts';
import { expectSameRows, failure } from '../compare.ts';
import { type Fixture, numbers, pollUntil } from './case.ts';

const SETTINGS = { name: 'conformance', checkpointLocation: 'memory', stateLocation: 'memory://state' };
const MAX_TICKS = 100;

export interface SourceFixture extends Fixture {
  /** A source on the case's input, as another process would make it. Limit its batches to a few rows. */
  create(): Source<unknown> | Promise<Source<unknown>>;
  /** Adds a record for each id. They count up from 0. For a pushed source, return the records as its trigger would. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a method with no return statement must fit.
  add(ids: readonly number[]): void | readonly PushedRecord[] | Promise<void | readonly PushedRecord[]>;
  /** The id of the record that a row came from. */
  idOf(row: AnyRow): number;
  /** For a source that makes its rows from the time. Default: the real clock. */
  readonly clock?: Clock;
}

/** A query that runs the source on the real engine, with its checkpoint in memory. */
export class SourceTrial {
  /** Every attempt at a batch, also those that failed. */
  readonly attempts: { readonly batch: string; readonly rows: readonly AnyRow[] }[] = [];
  isSinkDown = false;
  /** Makes every plan fail to be stored, as if another invocation had been first. */
  losesLane = false;
  readonly #fixture: SourceFixture;
  readonly #runtime: Runtime;
  readonly #engines: Engine[] = [];
  readonly #pushed: PushedRecord[] = [];
  readonly #ids: number[] = [];
  #added = 0;

  constructor(fixture: SourceFixture) {
    const base = defaultRuntime(() => undefined);
    const [stored, state] = [new MemoryCheckpoints(), new MemoryObjects(SETTINGS.stateLocation, base.clock)];
    const checkpoints: CheckpointStore = {
      get: (query, key) => stored.get(query, key),
      list: (query) => stored.list(query),
      putIf: (query, item, expected) =>
        this.losesLane ? Promise.reject(new Error('The plan was not stored.')) : stored.putIf(query, item, expected),
    };
    this.#fixture = fixture;
    this.#runtime = {
      ...base,
      clock: fixture.clock ?? base.clock,
      openCheckpoints: async () => checkpoints,
      openObjects: async (location) => (location === state.location ? state : base.openObjects(location)),
    };
  }

  async process(): Promise<Engine> {
    const sink: Sink = {
      name: 'conformance',
      capabilities: ANY_MODE,
      addBatch: async (batchId, batch, { lane }) => {
        const rows = await batch.collect();
        this.attempts.push({ batch: `batch ${batchId} of lane ${lane}`, rows });
        if (this.isSinkDown) throw new Error('The sink is down.');
        this.#ids.push(...rows.map((row) => this.#fixture.idOf(row)));
      },
    };
    const [source, outputs] = [await this.#fixture.create(), [{ sink, steps: [] }]];
    const engine = new Engine({ ...querySettings.parse(SETTINGS), source, steps: [], outputs }, this.#runtime);
    this.#engines.push(engine);
    return engine;
  }

  /** A process that has made the checkpoint, on input that is still empty. */
  async start(): Promise<Engine> {
    const engine = await this.process();
    await this.drain(engine);
    return engine;
  }

  async add(count: number): Promise<void> {
    const ids = numbers(this.#added, count);
    this.#added += count;
    this.#pushed.push(...((await this.#fixture.add(ids)) ?? []));
  }

  deadline(): Deadline {
    return new Deadline(this.#runtime.clock);
  }

  /** One batch for each lane. A pushed source gets every record so far, as after a rebalance. */
  async invoke(engine: Engine, until?: Json): Promise<boolean> {
    const deadline = this.deadline();
    const { status } =
      this.#pushed.length > 0
        ? await engine.push(this.#pushed, { deadline })
        : await engine.tick({ deadline, until, maxBatches: 1 });
    return status !== 'idle';
  }

  /** Invokes until an invocation fails, which the caller has arranged. */
  async invokeToFailure(engine: Engine): Promise<void> {
    let hasFailed = false;
    await pollUntil(() =>
      this.invoke(engine).then(
        () => false,
        () => (hasFailed = true),
      ),
    );
    if (!hasFailed) throw failure('The source planned no batch for the records that were added.');
  }

  /** Invokes the processes in turn until the source has nothing new, and expects each record once. */
  async drain(...engines: readonly Engine[]): Promise<void> {
    await pollUntil(async () => {
      await this.untilIdle(engines);
      return this.#ids.length >= this.#added;
    });
    this.expectRead(this.#added, 'The ids that were read differ from those that were added.');
  }

  async untilIdle(engines: readonly Engine[], until?: Json): Promise<void> {
    for (let ticks = 0; ticks < MAX_TICKS; ticks++) {
      const engine = engines[ticks % engines.length];
      if (!engine || !(await this.invoke(engine, until))) return;
    }
    throw failure('The source plans batches without end. With nothing new, latestOffset returns undefined.');
  }

  expectRead(count: number, problem: string): void {
    expectSameRows(this.#ids, numbers(0, count), problem);
  }

  async close(): Promise<void> {
    for (const engine of this.#engines) await engine.close();
  }
}
