import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import type { HandlerResult } from 'millrace/lambda';
import { Killed, type Sandbox } from '../demo/sandbox.ts';
import type { Fault } from './plan.ts';
import type { Rig } from './rig.ts';
import { EVENTS, type Tally } from './verdict.ts';

/** A killed invocation's lease lasts to its timeout, so that is kept as short as the machine allows. */
const MIN_TIMEOUT_MS = 4000;
const MAX_TIMEOUT_MS = 60_000;
const PAUSE_MS = 200;
const MAX_BATCHES_BEFORE_FAULT = 2;
/** A kill that is not aimed comes within this long: also during start-up, planning or a wait for the lane. */
const UNAIMED_WITHIN_MS = 4000;

export interface Run {
  readonly rig: Rig;
  readonly tally: Tally;
  /** Told when a lane has read all that there is. */
  ranDry(): void;
  restart(server: 'broker' | 'database'): Promise<void>;
}

interface Process {
  readonly sandbox: Sandbox;
  /** Without one it runs as a local query does: it renews a short lease, and after SIGCONT simply goes on writing. */
  readonly hasDeadline: boolean;
  isWarm: boolean;
}

type Invocation = Promise<HandlerResult | undefined>;

/** Invokes one shard's lane again and again, as its schedule would, and has faults happen to it. */
export class Worker {
  readonly #shard: number;
  readonly #lane: string;
  readonly #run: Run;
  readonly #chance: () => number;
  /** How long the last batch took, in a cold process and in a warm one. */
  readonly #batchMs = new Map<boolean, number>();
  #timeoutMs = MIN_TIMEOUT_MS;
  #process: Process;

  constructor(shard: number, run: Run, chance: () => number) {
    this.#shard = shard;
    this.#lane = `shard-${shard}`;
    this.#run = run;
    this.#chance = chance;
    this.#process = this.#start();
  }

  async suffer(fault: Fault): Promise<void> {
    const { rig, tally, restart } = this.#run;
    if (fault.type === 'kill') {
      let wasInBatch = await this.#kill(fault.isAimed);
      while (fault.isAimed && !wasInBatch) wasInBatch = await this.#kill(true);
    } else if (fault.type === 'freeze') {
      while (!(await this.#freeze(fault.hasDeadline)));
    } else if (fault.type === 'cut') {
      await this.workUntil(rig.proxies.cut(fault.cut));
      for (const name of [fault.cut.point, fault.cut.kind]) tally.add(EVENTS.cut(name));
    } else {
      const { running } = await this.#intoBatch();
      await Promise.all([restart(fault.server), running]);
      tally.add(EVENTS.restart(fault.server));
    }
  }

  async workUntil(done: Promise<unknown>): Promise<void> {
    let isDone = false;
    const ended = done.finally(() => (isDone = true));
    ended.catch(() => undefined);
    while (!isDone) await this.#invoke();
    await ended;
  }

  async drain(): Promise<void> {
    while ((await this.#invoke())?.status !== 'idle');
  }

  /** Returns whether the process died with a batch begun and not committed. */
  async #kill(isAimed: boolean): Promise<boolean> {
    const { rig, tally } = this.#run;
    const { sandbox } = this.#process;
    const inherited = await rig.leaseToken(this.#lane);
    if (isAimed) {
      const { running } = await this.#intoBatch();
      await Promise.all([sandbox.kill(), running]);
    } else {
      await this.workUntil(delay(this.#chance() * UNAIMED_WITHIN_MS).then(() => sandbox.kill()));
    }
    const wasInBatch = ![undefined, inherited].includes(await rig.leaseToken(this.#lane));
    tally.add(EVENTS.kill);
    tally.add(EVENTS.killInBatch, Number(wasInBatch));
    this.#process = this.#start();
    return wasInBatch;
  }

  /** The sleeper wakes while its successor is in the same batch or a later one. Returns false when the stop missed. */
  async #freeze(hasDeadline: boolean): Promise<boolean> {
    const { rig, tally } = this.#run;
    if (this.#process.hasDeadline !== hasDeadline) {
      await this.#process.sandbox.kill();
      this.#process = this.#start(hasDeadline);
    }
    const sleeper = this.#process;
    const stopped = await this.#intoBatch();
    sleeper.sandbox.signal('SIGSTOP');
    await delay(PAUSE_MS);
    if ((await rig.leaseToken(this.#lane)) === undefined) {
      sleeper.sandbox.signal('SIGCONT');
      await stopped.running;
      return false;
    }
    this.#process = this.#start();
    const successor = await this.#intoBatch();
    sleeper.sandbox.signal('SIGCONT');
    await Promise.all([stopped.running, successor.running]);
    // The sleeper goes on, so that its stale connections and caches are put to use.
    await this.#process.sandbox.kill();
    this.#process = sleeper;
    tally.add(EVENTS.freeze);
    return true;
  }

  /** Lets a few batches commit, and resolves at a random moment of the next. */
  async #intoBatch(): Promise<{ readonly running: Invocation }> {
    let left = Math.floor(this.#chance() * (MAX_BATCHES_BEFORE_FAULT + 1));
    while (left > 0) if ((await this.#invoke())?.status === 'committed') left--;
    for (;;) {
      const afterMs = this.#chance() * (this.#batchMs.get(this.#process.isWarm) ?? MIN_TIMEOUT_MS);
      const ended = new AbortController();
      const moment = once(this.#run.rig.leases, this.#lane, ended).then(() => delay(afterMs, true));
      const running = this.#invoke();
      if (await Promise.race([moment, running.then(() => false)])) return { running };
      ended.abort();
    }
  }

  /** Undefined when the invocation failed or was killed. A process that dies by itself fails the run. */
  async #invoke(): Invocation {
    const process = this.#process;
    try {
      const result = await process.sandbox.invoke({ shard: this.#shard }, process.hasDeadline ? this.#timeoutMs : null);
      for (const { inputRows, durationMs, attempts } of result.batches) {
        this.#run.tally.add(EVENTS.rows(this.#shard), inputRows);
        this.#run.tally.add(EVENTS.replay, Number(attempts > 1));
        this.#batchMs.set(process.isWarm, durationMs);
        this.#timeoutMs = Math.max(MIN_TIMEOUT_MS, Math.round(this.#timeoutMs * 0.95));
        process.isWarm = true;
      }
      if (result.status !== 'busy' && !result.more) this.#run.ranDry();
      if (result.status !== 'committed') await delay(PAUSE_MS);
      return result;
    } catch (error) {
      if (!(error instanceof Killed) && !String(error).startsWith('Error: MillraceError: ')) throw error;
      if (String(error).includes('ran out of time')) this.#timeoutMs = Math.min(MAX_TIMEOUT_MS, this.#timeoutMs + 1000);
      await delay(PAUSE_MS);
      return undefined;
    }
  }

  #start(hasDeadline = this.#chance() < 0.5): Process {
    return { sandbox: this.#run.rig.startSandbox(), hasDeadline, isWarm: false };
  }
}
