import { type DuckWorkspace, openWorkspace } from '../../../batch/workspace.ts';
import type { Table, Workspace } from '../../../contracts/workspace.ts';

/** A state file's rows in DuckDB. The table goes with its workspace, when the last holder lets go. */
interface Cached {
  readonly workspace: DuckWorkspace;
  holders: number;
  content?: FileTable;
}

export interface FileTable extends Table {
  readonly file: string;
}

/**
 * The tables that one run uses. They are known by their file's name, and files never change, so a table is right for
 * exactly those versions of the state that name its file, whichever run made it and whatever became of that run.
 */
export class HeldTables {
  readonly #held: Cached[] = [];

  /** Takes a share in those of `other`'s tables that hold one of these files. */
  share(other: HeldTables, files: readonly string[]): void {
    for (const cached of other.#held) {
      if (!cached.content || !files.includes(cached.content.file)) continue;
      cached.holders++;
      this.#held.push(cached);
    }
  }

  find(file: string): FileTable | undefined {
    return this.#held.find((cached) => cached.content?.file === file)?.content;
  }

  /** Holds the table that `make` creates in a workspace of its own. */
  async add(make: (workspace: Workspace) => Promise<FileTable>): Promise<FileTable> {
    const cached: Cached = { workspace: await openWorkspace(), holders: 1 };
    this.#held.push(cached);
    cached.content = await make(cached.workspace);
    return cached.content;
  }

  async release(): Promise<void> {
    const unused = this.#held.splice(0).filter((cached) => --cached.holders === 0);
    await Promise.all(unused.map((cached) => cached.workspace.close()));
  }
}

/** Keeps the tables of each lane's latest run for its next. */
export class StateCache {
  readonly #lanes = new Map<string, { readonly tables: HeldTables; readonly run: number }>();
  #runs = 0;
  #isClosed = false;

  /** Runs `work` with what is cached of `files`. Its tables stay until it ends, even if a later run overtakes it. */
  async use<T>(lane: string, files: readonly string[], work: (tables: HeldTables) => Promise<T>): Promise<T> {
    const run = ++this.#runs;
    const tables = new HeldTables();
    const warm = this.#lanes.get(lane);
    if (warm) tables.share(warm.tables, files);
    try {
      return await work(tables);
    } finally {
      const kept = this.#lanes.get(lane);
      const isLatest = !this.#isClosed && run > (kept?.run ?? 0);
      if (isLatest) this.#lanes.set(lane, { tables, run });
      await (isLatest ? kept?.tables : tables)?.release();
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const kept = [...this.#lanes.values()];
    this.#lanes.clear();
    await Promise.all(kept.map(({ tables }) => tables.release()));
  }
}
