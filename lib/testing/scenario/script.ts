import type { ErrorCode } from '../../core/errors.ts';
import { previewValue } from '../../core/value-text.ts';
import type { DeadLetter } from '../../engine/dead-letters.ts';
import type { Query } from '../../plan/query.ts';
import type { Stage } from './stage.ts';

/** A step of the commit protocol. Sinks are written concurrently, so at one's step the others may be at any. */
export type CrashPoint =
  'after plan' | `before sink ${string}` | `after sink ${string}` | 'before commit' | 'after commit';

/** The fields of a dead letter that matter to a test: each as its text, or a pattern that the text must match. */
export type ExpectedLetter = {
  readonly [Name in keyof Pick<DeadLetter, 'stage' | 'origin' | 'reason' | 'raw'>]?: string | RegExp;
};

export interface ScriptStep {
  readonly text: string;
  readonly input?: 'rows' | 'events';
  perform(stage: Stage): void | Promise<void>;
}

export const STEPS: unique symbol = Symbol('steps');

/** What a test does to a query, and expects of it, in order. Each method returns a longer script. */
export class Script {
  readonly [STEPS]: readonly ScriptStep[];

  constructor(steps: readonly ScriptStep[]) {
    this[STEPS] = steps;
  }

  /** Adds rows to the source, as they are once decoded. One that does not fit the schema is a bad record. */
  addData(rows: readonly object[], partition?: number): Script {
    return this.#then('addData', [rows, partition], (stage) => stage.addData(rows, partition ?? 0), 'rows');
  }

  /**
   * Queues a `kafkaEvent` for the next run. The query's own pushed source then decodes it, so a script has either
   * `addEvent` or `addData`. As Lambda does, the script delivers an event again until an invocation takes it.
   */
  addEvent(event: object): Script {
    return this.#then('addEvent', [event], (stage) => stage.addEvent(event), 'events');
  }

  /** Invokes the query until it has nothing to do. That includes a batch with no data that closes windows. */
  run(): Script {
    return this.#then('run', [], (stage) => stage.run());
  }

  /** Moves the clock on, by a duration such as `10 minutes`. Nothing else moves it. */
  advanceClock(duration: string): Script {
    return this.#then('advanceClock', [duration], (stage) => stage.advanceClock(duration));
  }

  /** Runs the query until it first reaches `point`, where its process dies. Follow it with `restart`. */
  crash(point: CrashPoint): Script {
    return this.#then('crash', [point], (stage) => stage.crash(point));
  }

  /** Starts a new process on the same checkpoint, with every lease run out. Give another query to test a redeploy. */
  restart(query?: Query): Script {
    return this.#then('restart', [query?.name], (stage) => stage.restart(query));
  }

  /** Expects all that the sink of this name holds, in any order. In update mode, that is every update. */
  expectRows(sink: string, rows: readonly object[]): Script {
    return this.#then('expectRows', [sink, rows], (stage) => stage.expectRows(sink, rows));
  }

  /** Expects all dead letters so far, in any order: `[{ stage: 'map', reason: /amount/ }]`. */
  expectDeadLetters(letters: readonly ExpectedLetter[]): Script {
    const shown = letters.map((letter) => Object.fromEntries(Object.entries(letter).map(([k, v]) => [k, String(v)])));
    return this.#then('expectDeadLetters', [shown], (stage) => stage.expectDeadLetters(letters));
  }

  /** Runs the query, and expects it to fail: with this error code, or with a message that matches. */
  expectFailure(error: ErrorCode | RegExp): Script {
    return this.#then('expectFailure', [String(error)], (stage) => stage.expectFailure(error));
  }

  #then(name: string, shown: readonly unknown[], perform: ScriptStep['perform'], input?: ScriptStep['input']): Script {
    const given = shown.filter((value) => value !== undefined).map(previewValue);
    return new Script([...this[STEPS], { text: `${name}(${given.join(', ')})`, perform, input }]);
  }
}
