import type { Environment } from '../contracts/environment.ts';
import type { Deadline } from '../core/deadline.ts';
import { MillraceError } from '../core/errors.ts';
import type { Checkpoint, Versioned } from './checkpoint.ts';
import { type BatchPlan, failureOf, type LaneRecord } from './records.ts';

/** With no deadline to end it, a lease is this short and renewed, so that a restart after a kill waits little. */
const LOCAL_LEASE_MS = 3000;
const RENEWAL_INTERVAL_MS = 1000;

/**
 * One attempt's hold on a lane. It only saves work: sinks are safe against a writer that has lost it. What it does
 * guarantee is that every write to the lane's record is conditional on this attempt's token still being there.
 */
export class Lease {
  readonly #checkpoint: Checkpoint;
  readonly #lane: string;
  readonly #environment: Environment;
  readonly #deadline: Deadline;
  readonly #token: string;
  readonly #ended = new AbortController();
  #current: Versioned<LaneRecord>;
  #lastWrite: Promise<unknown> = Promise.resolve();

  constructor(
    checkpoint: Checkpoint,
    lane: string,
    read: Versioned<LaneRecord>,
    environment: Environment,
    deadline: Deadline,
  ) {
    this.#checkpoint = checkpoint;
    this.#lane = lane;
    this.#current = read;
    this.#environment = environment;
    this.#deadline = deadline;
    this.#token = environment.uniqueId();
  }

  endsAtMs(): number {
    return this.#current.record.lease?.untilMs ?? 0;
  }

  /** Takes the lane and records the plan, in one write. False when the record has changed since it was read. */
  async take(plan: BatchPlan): Promise<boolean> {
    const { record, version } = this.#current;
    const taken = await this.#checkpoint.writeLane(
      this.#lane,
      { ...record, pending: plan, lease: this.#term(), failure: undefined },
      version,
    );
    if (!taken) return false;
    this.#current = taken;
    if (!Number.isFinite(this.#deadline.atMs)) void this.#keepRenewing();
    return true;
  }

  /** Throws unless the batch is still this attempt's, and so not committed. */
  async confirm(): Promise<void> {
    await this.#readOwn();
  }

  /** Applies `change` and frees the lane, in one write. */
  end(change: (record: LaneRecord) => LaneRecord): Promise<Versioned<LaneRecord>> {
    this.#ended.abort();
    return this.#update((record) => ({ ...change(record), lease: undefined }));
  }

  /** Frees the lane and notes why the attempt failed. If that fails too, the lease runs out by itself. */
  async abandon(error: MillraceError, callbackSinks: string[] | undefined): Promise<void> {
    const notes = { lastError: failureOf(error, this.#environment.clock.nowMs()), callbackSinks };
    await this.end((record) => ({ ...record, pending: record.pending && { ...record.pending, ...notes } })).catch(
      () => undefined,
    );
  }

  #term(): LaneRecord['lease'] {
    const { atMs } = this.#deadline;
    return {
      token: this.#token,
      untilMs: Number.isFinite(atMs) ? atMs : this.#environment.clock.nowMs() + LOCAL_LEASE_MS,
    };
  }

  async #keepRenewing(): Promise<void> {
    const { signal } = this.#ended;
    while (!signal.aborted) {
      await this.#environment.clock.sleep(RENEWAL_INTERVAL_MS, signal);
      // A lease that could not be renewed shows when the attempt commits.
      if (!signal.aborted) await this.#update((record) => ({ ...record, lease: this.#term() })).catch(() => undefined);
    }
  }

  /** The version can move while the token stays: an operator paused the lane, or a write's reply was lost. */
  #update(change: (record: LaneRecord) => LaneRecord): Promise<Versioned<LaneRecord>> {
    const write = this.#lastWrite.then(async () => {
      let base = this.#current.record.lease?.token === this.#token ? this.#current : await this.#readOwn();
      for (;;) {
        const written = await this.#checkpoint.writeLane(this.#lane, change(base.record), base.version);
        if (written) {
          this.#current = written;
          return written;
        }
        base = await this.#readOwn();
      }
    });
    this.#lastWrite = write.catch(() => undefined);
    return write;
  }

  async #readOwn(): Promise<Versioned<LaneRecord>> {
    const stored = await this.#checkpoint.readLane(this.#lane);
    if (stored?.record.lease?.token === this.#token) return stored;
    throw new MillraceError(
      'LEASE_LOST',
      'Another writer took the lane over, and finishes the batch. Nothing is lost.',
      {
        retryable: true,
      },
    );
  }
}
