import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import duckdb, { type Connection, type Result } from '@duckdb/node-bindings';
import type { ResultChunk, Table, TableWriter, Workspace } from '../contracts/workspace.ts';
import { MillraceError, messageOf } from '../core/errors.ts';
import type { Field, Value } from '../core/types.ts';
import { type SharedDatabase, sharedDatabase } from './database.ts';
import { chunksOf, streamedChunksOf } from './result-chunks.ts';
import { toDataType } from './result-types.ts';
import { columnDefinitions } from './sql.ts';
import { ChunkWriter } from './table-writer.ts';

let namesDrawn = 0;

/** Runs `work` in a fresh workspace, and removes that afterwards. */
export async function withWorkspace<T>(work: (workspace: Workspace) => Promise<T>): Promise<T> {
  const workspace = await openWorkspace();
  try {
    return await work(workspace);
  } finally {
    await workspace.close();
  }
}

/** For tables that outlive a batch. The caller closes it. */
export async function openWorkspace(): Promise<DuckWorkspace> {
  return new DuckWorkspace(await sharedDatabase());
}

export class DuckWorkspace implements Workspace {
  readonly #database: SharedDatabase;
  readonly #tables: string[] = [];
  readonly #paths: string[] = [];
  readonly #writers: ChunkWriter[] = [];
  readonly #running = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(database: SharedDatabase) {
    this.#database = database;
  }

  async run(sql: string): Promise<number> {
    const result = await this.#execute(sql);
    if (duckdb.result_return_type(result) !== duckdb.ResultType.NOTHING && duckdb.rows_changed(result) > 0) {
      return duckdb.rows_changed(result);
    }
    // CREATE TABLE AS and COPY report their count as a result.
    const hasCount = duckdb.column_count(result) === 1 && duckdb.column_name(result, 0) === 'Count';
    const [chunk] = hasCount ? chunksOf(result) : [];
    return Number(chunk?.[0]?.[0] ?? 0);
  }

  async query(sql: string): Promise<Record<string, Value>[]> {
    const result = await this.#execute(sql);
    const names = Array.from({ length: duckdb.column_count(result) }, (_, at) => duckdb.column_name(result, at));
    return [...chunksOf(result)].flatMap((columns) => toRows(names, columns));
  }

  /** The result is complete before its first chunk is given: a streaming one would end silently at an error. */
  async *scan(sql: string): AsyncIterable<Value[][]> {
    yield* chunksOf(await this.#execute(sql));
  }

  async *stream(sql: string, rowCount: number): AsyncIterable<ResultChunk> {
    const connection = await this.#database.borrow();
    let streamed = 0;
    try {
      for await (const chunk of streamedChunksOf(await this.#track(() => startStream(connection, sql)))) {
        this.#checkOpen();
        streamed += chunk.rowCount;
        yield chunk;
      }
    } finally {
      // An unfinished result holds on to its tables until the connection's next statement.
      if (streamed !== rowCount) await duckdb.query(connection, 'SELECT 1').catch(() => undefined);
      this.#database.giveBack(connection);
    }
    if (streamed === rowCount) return;
    // Only a complete result tells its error.
    await this.#execute(sql);
    throw new MillraceError('SQL_FAILED', `A query gave ${streamed} of its ${rowCount} rows.`, { retryable: true });
  }

  async describe(sql: string): Promise<Field[]> {
    const result = await this.#execute(`SELECT * FROM (${sql}\n) LIMIT 0`);
    return Array.from({ length: duckdb.column_count(result) }, (_, at) => {
      const name = duckdb.column_name(result, at);
      return { name, type: toDataType(duckdb.column_logical_type(result, at), name, true) };
    });
  }

  async createTable(select: string): Promise<Table> {
    const name = this.tableName();
    return { name, rowCount: await this.run(`CREATE TABLE ${name} AS ${select}`) };
  }

  async createWriter(fields: readonly Field[]): Promise<TableWriter> {
    const name = this.tableName();
    await this.run(`CREATE TABLE ${name} (${columnDefinitions(fields)})`);
    const connection = await this.#database.borrow();
    const writer = new ChunkWriter(connection, name, fields, () => this.#database.giveBack(connection));
    this.#writers.push(writer);
    return writer;
  }

  tableName(): string {
    const name = `_mr_t${namesDrawn++}`;
    this.#tables.push(name);
    return name;
  }

  tempPath(): string {
    const path = join(this.#database.folder, `f${namesDrawn++}`);
    this.#paths.push(path);
    return path;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#running);
    for (const writer of this.#writers.splice(0)) writer.abandon();
    const drops = this.#tables.splice(0).map((name) => `DROP TABLE IF EXISTS ${name}`);
    await Promise.all([
      drops.length > 0 && this.#onConnection((connection) => duckdb.query(connection, drops.join('; '))),
      ...this.#paths.splice(0).map((path) => rm(path, { recursive: true, force: true })),
    ]);
  }

  #execute(sql: string): Promise<Result> {
    return this.#track(() => this.#onConnection((connection) => duckdb.query(connection, sql)));
  }

  #checkOpen(): void {
    if (!this.#isClosed) return;
    throw new MillraceError('INVALID_PLAN', 'A batch was used after it ended. Await all that foreachBatch starts.');
  }

  async #track(start: () => Promise<Result>): Promise<Result> {
    this.#checkOpen();
    const running = start();
    this.#running.add(running);
    try {
      return await running;
    } catch (error) {
      throw new SqlError(error);
    } finally {
      this.#running.delete(running);
    }
  }

  async #onConnection<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = await this.#database.borrow();
    try {
      return await work(connection);
    } finally {
      this.#database.giveBack(connection);
    }
  }
}

/** A statement that DuckDB refused or could not finish. */
export class SqlError extends MillraceError {
  /** Whether some value caused it, such as a failed cast, an overflow or `error()`. */
  readonly isAboutData: boolean;

  constructor(cause: unknown) {
    // What follows "LINE 1:" quotes generated SQL, which means nothing to a user.
    const message = messageOf(cause).replace(/\s*\n\s*LINE \d+:[\s\S]*$/, '');
    if (message.startsWith('Out of Memory')) {
      const advice = 'Give the function more memory (locally, set MILLRACE_MEMORY_MB), or make batches smaller.';
      super('LIMIT_EXCEEDED', `${message.split('\n', 1)[0]} ${advice}`);
    } else {
      super('SQL_FAILED', message, { retryable: message.startsWith('IO Error') });
    }
    this.isAboutData = /^(Conversion|Invalid Input|Out of Range) Error|^Not implemented Error: Unknown TimeZone/.test(
      message,
    );
  }
}

async function startStream(connection: Connection, sql: string): Promise<Result> {
  const statement = await duckdb.prepare(connection, sql);
  try {
    return await duckdb.execute_prepared_streaming(statement);
  } finally {
    duckdb.destroy_prepare_sync(statement);
  }
}

export function toRows(names: readonly string[], columns: readonly (readonly Value[])[]): Record<string, Value>[] {
  // A copy has its final shape at once. An object that gains key after key is several times slower to build.
  const blank: Record<string, Value> = Object.fromEntries(names.map((name) => [name, null]));
  const rows = (columns[0] ?? []).map(() => ({ ...blank }));
  names.forEach((name, at) => {
    const values = columns[at] ?? [];
    rows.forEach((row, index) => {
      row[name] = values[index] ?? null;
    });
  });
  return rows;
}
