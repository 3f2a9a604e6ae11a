import type { Clock } from './clock.ts';
import { MillraceError } from './errors.ts';

/** When work must stop. One is shared by all that an invocation does. */
export class Deadline {
  /** Infinity on a local run. */
  readonly atMs: number;
  readonly #clock: Clock;
  readonly #expiry = new AbortController();

  constructor(clock: Clock, atMs: number = Number.POSITIVE_INFINITY) {
    this.#clock = clock;
    this.atMs = atMs;
  }

  /** Aborts when `race` gives up. Hand it to clients that can cancel a request. */
  get signal(): AbortSignal {
    return this.#expiry.signal;
  }

  remainingMs(): number {
    return this.signal.aborted ? 0 : Math.max(0, this.atMs - this.#clock.nowMs());
  }

  /** Call this between the steps of long work. */
  throwIfPassed(): void {
    if (this.remainingMs() === 0) throw exceeded();
  }

  /** Settles as `work` does, or rejects when time is up. The work is told to stop, and not waited for. */
  async race<T>(work: Promise<T>): Promise<T> {
    if (!Number.isFinite(this.atMs)) return work;
    const settled = new AbortController();
    const expiry = this.#clock.sleep(this.remainingMs(), settled.signal).then(() => {
      if (settled.signal.aborted) return work;
      const error = exceeded();
      this.#expiry.abort(error);
      throw error;
    });
    try {
      return await Promise.race([work, expiry]);
    } finally {
      settled.abort();
    }
  }
}

function exceeded(): MillraceError {
  return new MillraceError(
    'DEADLINE_EXCEEDED',
    'The invocation ran out of time. Nothing is lost, and the next one runs the batch again. ' +
      "If this repeats, raise the function's timeout or memory.",
    { retryable: true },
  );
}
