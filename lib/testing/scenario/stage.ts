import { Deadline } from '../../core/deadline.ts';
import { parseDuration } from '../../core/duration.ts';
import { type ErrorCode, MillraceError, messageOf } from '../../core/errors.ts';
import { suggest } from '../../core/suggest.ts';
import { Engine } from '../../engine/engine.ts';
import { loadSink } from '../../engine/query-plan.ts';
import { decodeEvent } from '../../lambda/events.ts';
import { PLAN, type Query } from '../../plan/query.ts';
import { expectSameRows, failure } from '../compare.ts';
import { expectLetters } from './letters.ts';
import { Life } from './life.ts';
import type { CrashPoint, ExpectedLetter } from './script.ts';
import { type StandInOptions, StandIns } from './stand-ins.ts';
import { World } from './world.ts';

/** Lambda's longest. */
const TIMEOUT_MS = 900_000;
const MAX_TICKS = 1000;

/** Performs a script's steps. */
export class Stage {
  readonly #world: World;
  readonly #standIns: StandIns;
  readonly #takesEvents: boolean;
  readonly #events: object[] = [];
  readonly #namedSinks = new Set<string>();
  #query: Query;
  #life = new Life();
  #engine: Engine | undefined;

  constructor(query: Query, options: StandInOptions, start: { startMs: number; takesEvents: boolean }) {
    this.#query = query;
    this.#world = new World(start.startMs);
    this.#standIns = new StandIns(options);
    this.#takesEvents = start.takesEvents;
  }

  addData(rows: readonly object[], partition: number): void {
    this.#standIns.feed.add(rows, partition);
  }

  addEvent(event: object): void {
    if (decodeEvent(event).kind !== 'records') throw failure('It takes a Kafka event. For a schedule, use run().');
    this.#events.push(event);
  }

  advanceClock(duration: string): void {
    const durationMs = parseDuration(duration);
    if (durationMs < 0) throw failure('The clock only moves forward. To start earlier, set startTime.');
    this.#world.advance(durationMs);
  }

  async run(): Promise<void> {
    const engine = await this.#started();
    const invocation = (): { deadline: Deadline } => ({
      deadline: new Deadline(this.#world.clock, this.#world.clock.nowMs() + TIMEOUT_MS),
    });
    const { layout } = (await engine.session(invocation().deadline)).pipeline;
    for (; this.#events.length > 0; this.#events.shift()) {
      const event = decodeEvent(this.#events[0]);
      if (event.kind === 'records') await engine.push(event.records, invocation());
    }
    if (layout.delivery === 'push') await engine.push(this.#standIns.feed.wakeUps(), invocation());
    for (let ticks = 0; ticks < MAX_TICKS; ticks++) {
      if ((await engine.tick(invocation())).status === 'idle') return;
    }
    throw failure(`The query still has work after ${MAX_TICKS} invocations.`);
  }

  async crash(point: CrashPoint): Promise<void> {
    await this.#started();
    const life = this.#life;
    life.endAt(point);
    await this.run().catch((error: unknown) => life.hasEnded || Promise.reject(error));
    if (life.hasEnded) return;
    const passed =
      life.passed.size > 0 ? `It passed: ${[...life.passed].join(', ')}.` : 'No batch ran. Add data first.';
    throw failure(`The query never got to "${point}". ${passed}`);
  }

  async restart(query: Query = this.#query): Promise<void> {
    await this.close();
    await this.#world.endLeases(this.#query[PLAN]);
    this.#query = query;
    this.#life = new Life();
  }

  async expectFailure(expected: ErrorCode | RegExp): Promise<void> {
    await this.#started();
    try {
      await this.run();
    } catch (error) {
      const code = error instanceof MillraceError ? error.code : undefined;
      if (expected instanceof RegExp ? messageOf(error).search(expected) >= 0 : code === expected) return;
      throw failure(`The query failed in another way, with ${code}: ${messageOf(error)}`);
    }
    throw failure('The query did not fail.');
  }

  expectRows(sink: string, rows: readonly object[]): void {
    this.#namedSinks.add(sink);
    const held = this.#standIns.sinks.get(sink);
    if (!held && rows.length > 0) throw this.#unknownSink(sink);
    expectSameRows(held?.rows() ?? [], rows, `The sink ${sink} holds other rows.`);
  }

  async expectDeadLetters(expected: readonly ExpectedLetter[]): Promise<void> {
    const { deadLetters } = this.#query[PLAN];
    if (!deadLetters) throw failure('The query has no deadLetters, so a bad record fails it. Use expectFailure.');
    expectLetters(this.#standIns.sinks.get((await loadSink(deadLetters)).name)?.rows() ?? [], expected);
  }

  /** A callback may first write a sink late in a script, so only the end tells an empty sink from a misspelt one. */
  checkSinkNames(): void {
    for (const sink of this.#namedSinks) if (!this.#standIns.sinks.has(sink)) throw this.#unknownSink(sink);
  }

  async close(): Promise<void> {
    await this.#engine?.close();
    this.#engine = undefined;
  }

  async #started(): Promise<Engine> {
    if (this.#life.hasEnded) throw failure('The process has crashed. Add restart() before this step.');
    this.#engine ??= new Engine(
      await this.#standIns.replaceIn(this.#query[PLAN], this.#life, this.#takesEvents),
      this.#world.runtimeFor(this.#life),
    );
    return this.#engine;
  }

  #unknownSink(name: string): Error {
    const known = [...this.#standIns.sinks.keys()];
    const advice = known.length > 0 ? suggest(name, known) : 'Add data, and run it first.';
    return failure(`The query has written to no sink named ${name}. ${advice}`);
  }
}
