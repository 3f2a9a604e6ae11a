import { TableBuilder } from '../batch/builder.ts';
import { describeOrigin } from '../batch/origin.ts';
import { type DuckWorkspace, openWorkspace } from '../batch/workspace.ts';
import type { Rejects } from '../contracts/bad-record.ts';
import type { SourceContext } from '../contracts/source.ts';
import type { StaticTable } from '../contracts/static-table.ts';
import type { StoredFrame } from '../contracts/workspace.ts';
import { located, MillraceError } from '../core/errors.ts';
import type { AnySchema } from '../core/schema.ts';

const NO_BAD_ROWS: Rejects = {
  keepsRaw: false,
  reject({ origin, reason }) {
    throw new MillraceError(
      'BAD_RECORD',
      `${describeOrigin(origin)}: ${reason}. Mend that row, or the table's schema.`,
    );
  },
};

interface Snapshot {
  readonly readAtMs: number;
  readonly workspace: Promise<DuckWorkspace>;
  readonly frame: Promise<StoredFrame>;
  readers: number;
}

const caches = new WeakMap<StaticTable<unknown>, TableCache>();

/** A static table's rows, kept between batches and shared by the joins that use it. */
export class TableCache {
  readonly #table: StaticTable<unknown>;
  #schema: AnySchema | undefined;
  #current: Snapshot | undefined;
  #holders = 0;

  private constructor(table: StaticTable<unknown>) {
    this.#table = table;
  }

  /** Pair it with `release`. */
  static hold(table: StaticTable<unknown>): TableCache {
    const cache = caches.get(table) ?? new TableCache(table);
    caches.set(table, cache);
    cache.#holders++;
    return cache;
  }

  async schema(context: SourceContext): Promise<AnySchema> {
    this.#schema ??= await this.#table.schema(context);
    return this.#schema;
  }

  /** The rows stay until `work` is done, even if another lane refreshes them meanwhile. */
  async use<T>(maxAgeMs: number, context: SourceContext, work: (frame: StoredFrame) => Promise<T>): Promise<T> {
    const previous = this.#current;
    const snapshot = previous && context.clock.nowMs() - previous.readAtMs < maxAgeMs ? previous : this.#read(context);
    this.#current = snapshot;
    snapshot.readers++;
    try {
      await this.#dropIfUnused(previous);
      const frame = await context.deadline.race(snapshot.frame).catch((error: unknown) => {
        if (this.#current === snapshot) this.#current = undefined;
        throw located('step join, reading the table', error, 'SOURCE_FAILED');
      });
      return await work(frame);
    } finally {
      snapshot.readers--;
      await this.#dropIfUnused(snapshot);
    }
  }

  async release(): Promise<void> {
    if (--this.#holders > 0) return;
    const last = this.#current;
    this.#current = undefined;
    await this.#dropIfUnused(last);
    await this.#table.stop?.();
  }

  #read(context: SourceContext): Snapshot {
    const workspace = openWorkspace();
    const frame = workspace.then(async (own) => {
      const builder = new TableBuilder(await this.schema(context), own, NO_BAD_ROWS);
      await this.#table.read(builder, { ...context, workspace: own });
      return builder.finish();
    });
    frame.catch(() => undefined);
    return { readAtMs: context.clock.nowMs(), workspace, frame, readers: 0 };
  }

  async #dropIfUnused(snapshot: Snapshot | undefined): Promise<void> {
    if (snapshot && snapshot !== this.#current && snapshot.readers === 0) await (await snapshot.workspace).close();
  }
}
