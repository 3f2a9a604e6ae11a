import { DuckWorkspace } from '../../lib/batch/workspace.ts';
import type { Random } from './random.ts';

export const START_MS = Date.UTC(2030, 0, 1);

const MAX_LATENCY_MS = 20;
const MAX_STEPS = 50_000;

export interface Happening {
  /** Orders those that were parked in one step. */
  readonly key: string;
  /** Default: a network's latency. */
  readonly delayMs?: number;
  /** Nothing happens to a process while it is paused. */
  readonly owner?: { readonly isPaused: boolean };
  readonly isTimer?: boolean;
  fire(): void;
  atMs?: number;
}

const waitingStatements: (() => void)[] = [];

/** DuckDB's threads would finish concurrent statements in any order, so each statement waits for a step of its own. */
export function runStatementsInTurn(): void {
  const turn = () => new Promise<void>((resolve) => waitingStatements.push(resolve));
  const { prototype } = DuckWorkspace;
  for (const name of ['run', 'query', 'describe', 'close']) {
    const method = prototype[name];
    prototype[name] = async function (sql) {
      await turn();
      return method.call(this, sql);
    };
  }
  const { scan } = prototype;
  prototype.scan = async function* (sql) {
    await turn();
    yield* scan.call(this, sql);
  };
}

/**
 * Resolves when Node has nothing left to do: no statement, file operation or callback is under way, so every simulated
 * process is parked or done. This is why a simulation needs an operating-system process to itself.
 */
function stillness(): Promise<void> {
  return new Promise((resolve) => process.once('beforeExit', () => setImmediate(resolve)));
}

/** Simulated time. It lets one thing happen, waits until all that follows from it has, and picks the next. */
export class Scheduler {
  nowMs = START_MS;
  step = 0;
  readonly trace: string[] = [];
  readonly #random: Random;
  readonly #parked = new Set<Happening>();
  readonly #due = new Set<Happening>();

  constructor(random: Random) {
    this.#random = random;
  }

  note(text: string): void {
    this.trace.push(`${((this.nowMs - START_MS) / 1000).toFixed(3).padStart(9)} ${text}`);
  }

  park(happening: Happening): void {
    this.#parked.add(happening);
  }

  sleep(delayMs: number, signal?: AbortSignal, owner?: Happening['owner'] & { name: string }): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const fire = () => {
        this.#parked.delete(timer);
        this.#due.delete(timer);
        signal?.removeEventListener('abort', fire);
        resolve();
      };
      const timer = { key: `${owner?.name} sleep ${delayMs}`, delayMs, owner, isTimer: true, fire };
      signal?.addEventListener('abort', fire);
      this.park(timer);
    });
  }

  /** For a process whose clock stood still. */
  postponeTimers(owner: Happening['owner'], byMs: number): void {
    for (const timer of this.#due) if (timer.owner === owner && timer.isTimer) timer.atMs += byMs;
  }

  /** Runs until `script` has ended and nothing more can happen. */
  async run(script: Promise<void>): Promise<void> {
    let ending: PromiseSettledResult<void> | undefined;
    void Promise.allSettled([script]).then(([result]) => {
      ending = result;
    });
    for (; this.step < MAX_STEPS; this.step++) {
      await stillness();
      const next = waitingStatements.shift() ?? this.#next()?.fire;
      if (next) next();
      else if (!ending) throw new Error('Every process waits, and nothing is left that could wake one.');
      else if (ending.status === 'rejected') throw ending.reason;
      else return;
    }
    waitingStatements.length = 0;
    throw new Error(`It was still busy after ${MAX_STEPS} steps.`);
  }

  #next(): Happening | undefined {
    const parked = [...this.#parked].sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
    this.#parked.clear();
    for (const happening of parked) {
      happening.atMs = this.nowMs + (happening.delayMs ?? this.#random.between(1, MAX_LATENCY_MS));
      this.#due.add(happening);
    }
    let first: Happening | undefined;
    for (const happening of this.#due) {
      if (!happening.owner?.isPaused && happening.atMs < (first?.atMs ?? Number.POSITIVE_INFINITY)) first = happening;
    }
    this.#due.delete(first);
    this.nowMs = Math.max(this.nowMs, first?.atMs ?? 0);
    return first;
  }
}
