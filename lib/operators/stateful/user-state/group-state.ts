import type { Cell } from '../../../core/cells.ts';
import { parseDuration } from '../../../core/duration.ts';
import { MillraceError } from '../../../core/errors.ts';

export type TimeoutKind = 'processingTime' | 'eventTime';

/** One key's state, for the length of one call of a `flatMapGroupsWithState` callback. */
export interface GroupState<State> {
  /** The state, or undefined when the key has none. Changing it has no effect until it is passed to `update`. */
  readonly value: State | undefined;
  /** True when the call is for a timeout. It then has no rows. */
  readonly hasTimedOut: boolean;
  /** The batch's time: the same in every attempt. */
  readonly processingTimeMs: number;
  /** The watermark in force, or 0 when there is none yet. */
  readonly watermarkMs: number;
  /** Stores this state. It must fit the state's schema. */
  update(state: State): void;
  /** Forgets the state. A key that is never removed is kept for good. */
  remove(): void;
  /** With `timeout: 'processingTime'`: calls back once this long has passed. Every call clears the timeout. */
  setTimeoutDuration(duration: string): void;
  /** With `timeout: 'eventTime'`: calls back once the watermark is past this time. Every call clears the timeout. */
  setTimeoutTimestamp(time: Date | number): void;
}

export interface CallSettings {
  readonly timeout: TimeoutKind | undefined;
  readonly nowMs: number;
  readonly watermarkMs: number;
  encode(state: unknown): Cell[];
}

/** A mistake that no row is to blame for, so it fails the batch and makes no dead letter. */
export class StateMisuse extends MillraceError {
  constructor(message: string) {
    super('CALLBACK_FAILED', message);
  }
}

export class KeyState<State> implements GroupState<State> {
  value: State | undefined;
  readonly hasTimedOut: boolean;
  readonly processingTimeMs: number;
  readonly watermarkMs: number;
  /** The new state, checked and copied when it was given. Null once removed, and undefined while unchanged. */
  cells: Cell[] | null | undefined;
  /** The first millisecond at which the timeout has passed. */
  dueMs: number | undefined;
  readonly #settings: CallSettings;

  constructor(value: State | undefined, hasTimedOut: boolean, settings: CallSettings) {
    this.value = value;
    this.hasTimedOut = hasTimedOut;
    this.processingTimeMs = settings.nowMs;
    this.watermarkMs = settings.watermarkMs;
    this.#settings = settings;
  }

  update(state: State): void {
    this.cells = this.#settings.encode(state);
    this.value = state;
  }

  remove(): void {
    this.cells = null;
    this.value = undefined;
  }

  setTimeoutDuration(duration: string): void {
    this.#require('processingTime', 'setTimeoutDuration');
    const durationMs = parseDuration(String(duration));
    if (durationMs <= 0) throw new StateMisuse(`a timeout must be longer than zero, not "${duration}".`);
    this.dueMs = this.processingTimeMs + durationMs + 1;
  }

  setTimeoutTimestamp(time: Date | number): void {
    this.#require('eventTime', 'setTimeoutTimestamp');
    const atMs = new Date(time).getTime();
    if (Number.isNaN(atMs)) throw new RangeError(`the timeout ${time} is not a time.`);
    // A row that is not late can still be behind the watermark. Its timeout fires when the watermark next moves.
    this.dueMs = Math.max(atMs, this.watermarkMs) + 1;
  }

  #require(timeout: TimeoutKind, method: string): void {
    if (this.#settings.timeout !== timeout) throw new StateMisuse(`${method} needs the option timeout: '${timeout}'.`);
  }
}
