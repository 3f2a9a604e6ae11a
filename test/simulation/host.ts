import type { Aim } from './faults.ts';
import type { World } from './world.ts';

export interface Call {
  readonly service: string;
  readonly name: string;
  readonly isWrite?: boolean;
  /** Whether the client sends it again by itself when the reply is lost, as the AWS SDK does. */
  readonly isRepeatable?: boolean;
  /** What the client throws when it gets no answer. */
  failure(reason: string): Error;
}

type Result = PromiseSettledResult<unknown>;

const MAX_DELAY_MS = 15_000;
const MAX_SKEW_MS = 30_000;
/** About one attempt's worth, or several batches'. */
const MAX_CALLS_WHILE_PAUSED = [20, 70];

/** One simulated process. Every durable call of it travels through here, and so can be struck on its way out or back. */
export class Host {
  readonly name: string;
  isPaused = false;
  isDead = false;
  /** Whether the present invocation has woken past its lease. */
  isStraggler = false;
  aim: Aim | undefined;
  #skewMs = 0;
  #leaseMs = 0;
  #pause: { sinceMs: number; callsLeft: number } | undefined;
  #ids = 0;
  readonly #world: World;
  readonly #death = new AbortController();
  readonly #unanswered = new Set<() => void>();

  readonly clock = {
    nowMs: () => this.#world.scheduler.nowMs + this.#skewMs,
    // A dead process does not wait, but takes a step, or a loop that sleeps would starve all else.
    sleep: (durationMs: number, signal?: AbortSignal) =>
      this.isDead
        ? this.#world.scheduler.sleep(0, signal, this)
        : this.#world.scheduler.sleep(
            durationMs,
            AbortSignal.any([this.#death.signal, ...(signal ? [signal] : [])]),
            this,
          ),
  };

  constructor(name: string, world: World) {
    this.name = name;
    this.#world = world;
  }

  uniqueId = (): string => `${this.name}n${++this.#ids}`;

  startInvocation(leaseMs: number): void {
    const { faults, random } = this.#world;
    this.#leaseMs = leaseMs;
    this.#skewMs = faults.strikes('clock skew', 0.4) ? random.between(-MAX_SKEW_MS, MAX_SKEW_MS) : 0;
    this.isStraggler = false;
    this.aim = faults.aimPause();
  }

  call<T>(call: Call, effect: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const cutOff = () => reject(call.failure('the process is dead'));
      if (this.isDead) return cutOff();
      this.#unanswered.add(cutOff);
      const reply = (result: Result) =>
        this.#later(`reply to ${call.name}`, () => {
          this.#unanswered.delete(cutOff);
          if (result.status === 'fulfilled') resolve(result.value as T);
          else reject(result.reason);
        });
      this.#later(call.name, () => this.#arrive(call, effect, reply));
    });
  }

  /** From here on it reaches nothing. Its code unwinds all the same, which frees its tables in DuckDB. */
  kill(): void {
    this.isDead = true;
    this.isPaused = false;
    this.#pause = undefined;
    this.#death.abort();
    for (const cutOff of this.#unanswered) cutOff();
  }

  /** A paused process sleeps out its lease and then some calls of others, so that it wakes at any point of their work. */
  noticeCall(): void {
    const pause = this.#pause;
    if (pause && this.#world.scheduler.nowMs - pause.sinceMs > this.#leaseMs && pause.callsLeft-- === 0) this.wake();
  }

  wake(): void {
    if (!this.#pause) return;
    const { scheduler, faults, random } = this.#world;
    const pausedMs = scheduler.nowMs - this.#pause.sinceMs;
    scheduler.note(`${this.name} wakes`);
    this.#pause = undefined;
    this.isPaused = false;
    this.isStraggler = pausedMs > this.#leaseMs;
    if (random.chance(0.3)) return;
    // The worst case: no deadline tells it that it has been away.
    faults.count('clock stopped during a pause');
    this.#skewMs -= pausedMs;
    scheduler.postponeTimers(this, pausedMs);
  }

  #freeze(): void {
    if (this.isDead) return;
    const { scheduler, random } = this.#world;
    this.isPaused = true;
    this.#pause ??= { sinceMs: scheduler.nowMs, callsLeft: random.between(0, random.pick(MAX_CALLS_WHILE_PAUSED)) };
  }

  #later(what: string, fire: () => void, delayMs?: number): void {
    this.#world.scheduler.park({ key: `${this.name} ${what}`, owner: this, delayMs, fire });
  }

  async #arrive(call: Call, effect: () => unknown, reply: (result: Result) => void): Promise<void> {
    const { scheduler, faults, random, hosts } = this.#world;
    const perform = async (): Promise<Result> => {
      scheduler.note(`${this.name} ${call.service} ${call.name}`);
      for (const host of hosts) host.noticeCall();
      return (await Promise.allSettled([(async () => effect())()]))[0];
    };
    const fail = (reason: string) => reply({ status: 'rejected', reason: call.failure(reason) });
    const again = (delayMs?: number) => this.#later(call.name, () => this.#arrive(call, effect, reply), delayMs);
    const landLate = () => scheduler.park({ key: call.name, delayMs: random.between(1, MAX_DELAY_MS), fire: perform });

    // It was on the wire when its process died.
    if (this.isDead) return call.isWrite && random.chance(0.5) ? landLate() : undefined;
    if (this.isStraggler) faults.count('call by a writer that woke past its lease');

    const fault = faults.forCall(call, this);
    if (fault === 'crash before a call') return this.kill();
    if (fault === 'throttled call' || fault === 'sink outage') return fail(fault);
    if (fault === 'slow call') return again(random.between(1000, MAX_DELAY_MS));
    if (fault === 'pause before a call') {
      this.#freeze();
      return again();
    }
    if (fault === 'write that lands after its error') {
      landLate();
      return fail('timed out');
    }
    const result = await perform();
    if (fault === 'crash after a call') return this.kill();
    if (fault === 'lost reply') return fail(fault);
    if (fault === 'write repeated by the client') return again(random.between(1, 2000));
    if (fault === 'pause after a call') this.#freeze();
    reply(result);
  }
}
