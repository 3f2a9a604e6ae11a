import type { Sink, SinkContext } from '../contracts/sink.ts';
import { located, MillraceError } from '../core/errors.ts';

interface Entry {
  /** The rows that it was opened for. Undefined when opening failed. */
  shape: string | undefined;
  readonly opened: Promise<void>;
  users: number;
}

/** Opens each sink once in a process, and closes those that a `foreachBatch` made and has since replaced. */
export class OpenSinks {
  readonly #entries = new Map<Sink<unknown>, Entry>();

  async use<T>(sink: Sink<unknown>, context: SinkContext, work: () => Promise<T>): Promise<T> {
    const shape = JSON.stringify([context.schema.fields, context.keys]);
    const known = this.#entries.get(sink);
    const entry: Entry =
      known?.shape === shape ? known : { shape, users: 0, opened: (async () => sink.open?.(context))() };
    this.#entries.set(sink, entry);
    entry.users++;
    try {
      await context.deadline.race(entry.opened).catch((error: unknown) => {
        entry.shape = undefined;
        throw error;
      });
      await this.#closeWhere((other, { users }) => other.name === sink.name && users === 0);
      return await work();
    } catch (error) {
      // A bad record's message names its stage already.
      if (error instanceof MillraceError && error.code === 'BAD_RECORD') throw error;
      throw located(`sink ${sink.name}`, error, 'SINK_FAILED');
    } finally {
      entry.users--;
    }
  }

  close(): Promise<void> {
    return this.#closeWhere(() => true);
  }

  async #closeWhere(isDone: (sink: Sink<unknown>, entry: Entry) => boolean): Promise<void> {
    const done = [...this.#entries].filter(([sink, entry]) => isDone(sink, entry)).map(([sink]) => sink);
    for (const sink of done) this.#entries.delete(sink);
    await Promise.all(done.map((sink) => sink.close?.()));
  }
}
