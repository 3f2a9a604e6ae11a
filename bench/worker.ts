import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { Job, JobReport } from './job.ts';

const LOG_TAIL_CHARACTERS = 6000;

/**
 * An engine's process. It reads `{ job, maxBatches }` as a line of JSON, answers with a report on descriptor 3, and
 * exits when its input ends.
 */
export class Worker {
  readonly startedAtMs = Date.now();
  readonly #child: ChildProcess;
  readonly #replies: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;
  #log = '';

  constructor([command = '', ...args]: readonly string[], options: { cwd: string; env: NodeJS.ProcessEnv }) {
    this.#child = spawn(command, args, { ...options, stdio: ['pipe', 'pipe', 'pipe', 'pipe'] });
    const [input, output, errors, replies] = this.#child.stdio;
    if (!(replies instanceof Readable)) throw new Error(`${command} did not start.`);
    // A process that has died is reported by `run`, with its log.
    input?.on('error', () => undefined);
    for (const stream of [output, errors]) {
      stream?.on('data', (text) => (this.#log = (this.#log + text).slice(-LOG_TAIL_CHARACTERS)));
    }
    this.#replies = createInterface({ input: replies })[Symbol.asyncIterator]();
    this.#closed = once(this.#child, 'close');
  }

  /** Only Millrace can stop after `maxBatches`, and go on with the same job later. */
  async run(job: Job, maxBatches?: number): Promise<JobReport> {
    this.#child.stdin?.write(`${JSON.stringify({ job, maxBatches })}\n`);
    const reply = await this.#replies.next();
    if (!reply.done) return JSON.parse(reply.value);
    await this.#closed;
    throw new Error(`${this.#child.spawnfile} ended in the middle of a job:\n${this.#log}`);
  }

  /** The most resident memory so far, summed over the process and its children. */
  peakMb(): number {
    return peakKbOf(Number(this.#child.pid)) / 1024;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#child.stdin?.end();
    await this.#closed;
  }
}

function peakKbOf(pid: number): number {
  const own = Number(/^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0);
  return childrenOf(pid).reduce((sum, child) => sum + peakKbOf(child), own);
}

function childrenOf(pid: number): number[] {
  return readdirSync('/proc')
    .map(Number)
    .filter((other) => other > 0 && parentOf(other) === pid);
}

function parentOf(pid: number): number | undefined {
  try {
    return Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  } catch {
    // It has exited since the listing.
    return undefined;
  }
}
