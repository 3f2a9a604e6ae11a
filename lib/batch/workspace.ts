import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import duckdb, { type Connection, type Result } from '@duckdb/node-bindings';
import type { Table, TableWriter, Workspace } from '../contracts/workspace.ts';
import { MillraceError, messageOf } from '../core/errors.ts';
import type { DataType, Field, Value } from '../core/types.ts';
import { type SharedDatabase, sharedDatabase } from './database.ts';
import { toDataType } from './result-types.ts';
import { columnDefinitions } from './sql.ts';
import { ChunkWriter } from './table-writer.ts';
import { readVector } from './vector-reader.ts';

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

  async #execute(sql: string): Promise<Result> {
    if (this.#isClosed) {
      throw new MillraceError('INVALID_PLAN', 'A batch was used after it ended. Await all that foreachBatch starts.');
    }
    const running = this.#onConnection((connection) => duckdb.query(connection, sql));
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

function* chunksOf(result: Result): Iterable<Value[][]> {
  const types: DataType[] = Array.from({ length: duckdb.column_count(result) }, (_, at) =>
    toDataType(duckdb.column_logical_type(result, at), duckdb.column_name(result, at), false),
  );
  for (let index = 0, count = duckdb.result_chunk_count(result); index < count; index++) {
    const chunk = duckdb.result_get_chunk(result, index);
    const rowCount = duckdb.data_chunk_get_size(chunk);
    const columns = types.map((type, at) => readVector(duckdb.data_chunk_get_vector(chunk, at), type, rowCount));
    // Frees its strings now. The garbage collector, which cannot see their size, would be late.
    duckdb.data_chunk_reset(chunk);
    if (rowCount > 0) yield columns;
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
