import type { Random } from './random.ts';
import type { Scheduler } from './scheduler.ts';

/** What can strike one durable call. */
export const CALL_FAULTS = [
  'crash before a call',
  'crash after a call',
  'pause before a call',
  'pause after a call',
  'throttled call',
  'slow call',
  'lost reply',
  'write repeated by the client',
  'write that lands after its error',
] as const;

/** What the script of a run, or a pipeline's own code, brings about. */
export const SCRIPTED_FAULTS = [
  'overlapping invocations',
  'clock skew',
  'redelivery of acknowledged records',
  'sink outage',
  'redeploy',
  'row that fails by chance',
  'fresh checkpoint',
] as const;

/** What has to follow from those, or the runs prove little. */
export const CONSEQUENCES = [
  'call by a writer that woke past its lease',
  'clock stopped during a pause',
  'deadline reached',
  'redelivery with other boundaries',
  'redelivery with other partitions',
  'row that fails in one deploy only',
  'row refused by a sink',
  'read of a file that clean-up removed',
  'write to a batch that clean-up removed',
  'wait for a row lock',
  'idle transaction ended by the server',
  'producer fenced',
  'read of a pending marker',
] as const;

export const ALL_FAULTS = [...CALL_FAULTS, ...SCRIPTED_FAULTS, ...CONSEQUENCES];

export type Fault = (typeof ALL_FAULTS)[number];

export interface Aim {
  readonly fault: Fault;
  callsLeft: number;
}

const WRITES_ONLY: readonly Fault[] = ['write repeated by the client', 'write that lands after its error'];

/** Decides when faults strike, and counts them. */
export class Faults {
  readonly counts: Partial<Record<Fault, number>> = {};
  isActive = false;
  /** The service that refuses every call just now. */
  down: string | undefined;
  readonly #enabled: readonly Fault[];
  readonly #ratePerCall: number;
  readonly #random: Random;
  readonly #scheduler: Scheduler;

  constructor({ faults, ratePerCall }, random: Random, scheduler: Scheduler) {
    this.#enabled = faults;
    this.#ratePerCall = ratePerCall;
    this.#random = random;
    this.#scheduler = scheduler;
  }

  count(fault: Fault): void {
    this.counts[fault] = (this.counts[fault] ?? 0) + 1;
    this.#scheduler.note(`! ${fault}`);
  }

  strikes(fault: Fault, probability: number): boolean {
    const doesStrike = this.isActive && this.#enabled.includes(fault) && this.#random.chance(probability);
    if (doesStrike) this.count(fault);
    return doesStrike;
  }

  /** For one invocation: a pause at one of its first calls. Faults by rate alone would seldom leave it the time. */
  aimPause(): Aim | undefined {
    const fault = this.#random.pick(['pause before a call', 'pause after a call'] as const);
    const isAimed = this.isActive && this.#enabled.includes(fault) && this.#random.chance(0.5);
    return isAimed ? { fault, callsLeft: this.#random.between(1, 12) } : undefined;
  }

  /** A writer that wakes after the faults have stopped still gets its share of them. */
  forCall({ service, isWrite = false, isRepeatable = false }, { aim, isStraggler }): Fault | undefined {
    if (!this.isActive && !isStraggler) return undefined;
    if (aim && aim.callsLeft-- === 0) {
      this.count(aim.fault);
      return aim.fault;
    }
    if (this.isActive && service === this.down) return 'sink outage';
    if (!this.#random.chance(this.#ratePerCall * (isWrite ? 1 : 0.5))) return undefined;
    const possible = CALL_FAULTS.filter((fault) => this.#enabled.includes(fault))
      .filter((fault) => isWrite || !WRITES_ONLY.includes(fault))
      .filter((fault) => isRepeatable || fault !== 'write repeated by the client');
    const fault = this.#random.pick(possible);
    if (fault) this.count(fault);
    return fault;
  }
}
