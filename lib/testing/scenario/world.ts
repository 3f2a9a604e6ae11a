import type { Runtime } from '../../contracts/environment.ts';
import type { ObjectStore } from '../../contracts/object-store.ts';
import { type Clock, systemClock } from '../../core/clock.ts';
import { MillraceError } from '../../core/errors.ts';
import { Checkpoint, type CheckpointAddress } from '../../engine/checkpoint.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { MemoryCheckpoints } from '../../stores/memory-checkpoints.ts';
import { MemoryObjects } from '../../stores/memory-objects.ts';
import { Life } from './life.ts';

/** What outlasts a script's processes: a clock that moves only when told to, and every store, in memory. */
export class World {
  readonly clock: Clock = { nowMs: () => this.#nowMs, sleep: systemClock.sleep };
  readonly #checkpoints = new MemoryCheckpoints();
  readonly #objects = new Map<string, ObjectStore>();
  #nowMs: number;

  constructor(startMs: number) {
    this.#nowMs = startMs;
  }

  advance(durationMs: number): void {
    this.#nowMs += durationMs;
  }

  runtimeFor(life: Life): Runtime {
    const base = defaultRuntime();
    return {
      ...base,
      warn: (message) => life.hasEnded || base.warn(message),
      clock: this.clock,
      openCheckpoints: async () => life.guard(this.#checkpoints),
      openObjects: async (location) => {
        const store = this.#objects.get(location) ?? new MemoryObjects(location, this.clock);
        this.#objects.set(location, store);
        return store;
      },
      // A connector reveals its settings before it connects, so this also keeps a test away from real servers.
      reveal: () => Promise.reject(new MillraceError('SECRET_UNAVAILABLE', 'A script reaches no server or secret.')),
    };
  }

  /** Waiting for them would move the clock, and with it timers and windows. */
  async endLeases(address: CheckpointAddress): Promise<void> {
    const checkpoint = await Checkpoint.open(address, this.runtimeFor(new Life()));
    for (const [lane, { record, version }] of await checkpoint.readLanes()) {
      if (record.lease) await checkpoint.writeLane(lane, { ...record, lease: undefined }, version);
    }
  }
}
