import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { HandlerResult } from 'millrace/lambda';

export class Killed extends Error {}

/** A process that runs a bundle, and stays warm between invocations, as a Lambda sandbox does. */
export class Sandbox {
  /** All that the function has printed. */
  log = '';
  readonly #child: ChildProcess;
  readonly #died: Promise<never>;
  readonly #ready: Promise<unknown>;

  /** `env` is the function's whole environment. */
  constructor(bundleFolder: string, env: Readonly<Record<string, string>>) {
    const runtime = new URL('runtime.ts', import.meta.url);
    const child = fork(runtime, [bundleFolder], { env, cwd: bundleFolder, execArgv: [], silent: true });
    for (const output of [child.stdout, child.stderr]) output?.on('data', (text) => (this.log += text));
    this.#child = child;
    this.#ready = once(child, 'message');
    this.#died = once(child, 'close').then(([, signal]) => {
      throw signal === 'SIGKILL' ? new Killed() : new Error(`The function's process ended:\n${this.log}`);
    });
    this.#died.catch(() => undefined);
  }

  /** Rejects with the handler's error, or with `Killed`. With a timeout of null, the handler gets no context. */
  async invoke(event: unknown, timeoutMs: number | null = 120_000): Promise<HandlerResult> {
    await Promise.race([this.#ready, this.#died]);
    this.#child.send({ event, timeoutMs });
    const [{ result, error }] = await Promise.race([once(this.#child, 'message'), this.#died]);
    if (error !== undefined) throw new Error(error);
    return result;
  }

  signal(name: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child.kill(name);
  }

  /** Sends SIGKILL, and waits until the process is gone. */
  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#died.catch(() => undefined);
  }
}
