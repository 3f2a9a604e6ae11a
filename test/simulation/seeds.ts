import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { ALL_FAULTS } from './faults.ts';

const WORKER = fileURLToPath(new URL('worker.ts', import.meta.url));
/** A seed takes a fraction of a second. One that loops without a step would escape the scheduler's own limit. */
const MAX_SEED_MS = 120_000;

export interface SeedRange {
  readonly first: number;
  readonly count: number;
  readonly workers?: number;
  /** A name in `PLANTS`. */
  readonly plant?: string;
  readonly stopsAtViolation?: boolean;
  readonly keepsTrace?: boolean;
  /** Ends the run early, with the results so far. */
  readonly signal?: AbortSignal;
}

/** Runs seeds in child processes, and returns their results in order. */
export async function runSeeds({ first, count, workers = 1, signal, ...settings }: SeedRange, onResult = (_) => {}) {
  const results = [];
  const work = async (_, at: number) => {
    const share = JSON.stringify({ ...settings, first: first + at, end: first + count, stride: workers });
    // Small batches run fastest on one DuckDB thread, which is what a function of this size gets.
    const env = { ...process.env, AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '1024' };
    const child = spawn(process.execPath, [WORKER, share], { env, stdio: ['ignore', 'pipe', 'inherit'] });
    const closed = once(child, 'close');
    signal?.addEventListener('abort', () => child.kill());
    let seed = first + at;
    const watchdog = setTimeout(() => child.kill('SIGKILL'), MAX_SEED_MS);
    for await (const line of createInterface(child.stdout)) {
      const result = JSON.parse(line);
      seed = result.seed + workers;
      watchdog.refresh();
      results.push(result);
      onResult(result);
    }
    const [code, killedBy] = await closed;
    clearTimeout(watchdog);
    if (code !== 0 && !signal?.aborted) {
      throw new Error(
        `The simulation hung or died (${killedBy ?? code}) at seed ${seed}. Replay: ${replayCommand(seed)}`,
      );
    }
  };
  await Promise.all(Array.from({ length: workers }, work));
  return results.sort((a, b) => a.seed - b.seed);
}

function replayCommand(seed: number, plant?: string): string {
  return `npm run simulate -- --seed ${seed}${plant ? ` --plant "${plant}"` : ''}`;
}

export function describeFailure({ seed, violations }, plant?: string): string {
  const lines = violations.map((violation) => `  ${violation}\n`).join('');
  return `Seed ${seed} failed:\n${lines}  Replay: ${replayCommand(seed, plant)}`;
}

/** How often each fault fired in these runs. */
export function faultCounts(results): Record<string, number> {
  const total = (fault) => results.reduce((sum, { counts }) => sum + (counts[fault] ?? 0), 0);
  return Object.fromEntries(ALL_FAULTS.map((fault) => [fault, total(fault)]));
}
