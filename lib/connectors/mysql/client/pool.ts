import { isDeepStrictEqual } from 'node:util';
import type { Environment } from '../../../contracts/environment.ts';
import type { Deadline } from '../../../core/deadline.ts';
import type { ConnectionOptions } from './options.ts';
import { Session } from './session.ts';
import { checkSettings, resolveSettings, type Settings } from './settings.ts';

export interface PoolContext extends Environment {
  readonly deadline: Deadline;
}

/** Keeps up to `size` connections between calls. Further callers wait their turn. */
export class Pool {
  readonly #options: ConnectionOptions;
  readonly #resting: Session[] = [];
  readonly #waiting: (() => void)[] = [];
  #freeTurns: number;

  constructor(options: ConnectionOptions, size: number) {
    checkSettings(options);
    this.#options = options;
    this.#freeTurns = size;
  }

  /** Lends a live connection. After a throw it is dropped, so that no transaction or setting outlives a failure. */
  async use<T>(context: PoolContext, work: (session: Session) => Promise<T>): Promise<T> {
    const settings = await resolveSettings(this.#options, context);
    if (this.#freeTurns > 0) this.#freeTurns--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      context.deadline.throwIfPassed();
      return await this.#lend(await this.#take(settings), context.deadline, work);
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#freeTurns++;
    }
  }

  close(): void {
    for (const session of this.#resting.splice(0)) session.close();
  }

  async #take(settings: Settings): Promise<Session> {
    const session = this.#resting.pop();
    if (session === undefined) return Session.open(settings);
    if (isDeepStrictEqual(session.settings, settings) && (await session.wake())) return session;
    // What ended or outdated this connection has done the same to those that rested longer.
    for (const stale of [session, ...this.#resting.splice(0)]) stale.destroy();
    return Session.open(settings);
  }

  async #lend<T>(session: Session, deadline: Deadline, work: (session: Session) => Promise<T>): Promise<T> {
    const destroy = (): void => session.destroy();
    deadline.signal.addEventListener('abort', destroy);
    try {
      deadline.throwIfPassed();
      const result = await work(session);
      session.rest();
      this.#resting.push(session);
      return result;
    } catch (error) {
      destroy();
      deadline.throwIfPassed();
      throw error;
    } finally {
      deadline.signal.removeEventListener('abort', destroy);
    }
  }
}
