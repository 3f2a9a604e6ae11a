import duckdb, { type Appender, type Connection, type DataChunk } from '@duckdb/node-bindings';
import type { Table, TableWriter } from '../contracts/workspace.ts';
import type { Cell } from '../core/cells.ts';
import type { DataType, Field } from '../core/types.ts';
import { CHUNK_ROWS } from './vector-layout.ts';
import { writeVector } from './vector-writer.ts';

/** Fills a table a chunk at a time, on a connection that it holds until it is finished or abandoned. */
export class ChunkWriter implements TableWriter {
  readonly #name: string;
  readonly #columns: { readonly type: DataType; cells: Cell[] }[];
  readonly #appender: Appender;
  readonly #chunk: DataChunk;
  #release: (() => void) | undefined;
  #rowCount = 0;

  constructor(connection: Connection, name: string, fields: readonly Field[], release: () => void) {
    this.#name = name;
    this.#release = release;
    this.#columns = fields.map(({ type }) => ({ type, cells: [] }));
    this.#appender = duckdb.appender_create(connection, null, name);
    this.#chunk = duckdb.create_data_chunk(fields.map((_, at) => duckdb.appender_column_type(this.#appender, at)));
  }

  append(cells: readonly Cell[]): void {
    for (let at = 0; at < this.#columns.length; at++) this.#columns[at]?.cells.push(cells[at] ?? null);
    if (++this.#rowCount % CHUNK_ROWS === 0) this.#flush(CHUNK_ROWS);
  }

  finish(): Table {
    this.#flush(this.#rowCount % CHUNK_ROWS);
    duckdb.appender_flush_sync(this.#appender);
    this.abandon();
    return { name: this.#name, rowCount: this.#rowCount };
  }

  /** Drops what has not been written yet. Does nothing after `finish`. */
  abandon(): void {
    if (!this.#release) return;
    duckdb.appender_clear(this.#appender);
    duckdb.appender_close_sync(this.#appender);
    this.#release();
    this.#release = undefined;
  }

  #flush(rowCount: number): void {
    if (rowCount === 0) return;
    this.#columns.forEach((column, at) => {
      writeVector(duckdb.data_chunk_get_vector(this.#chunk, at), column.type, column.cells);
      column.cells = [];
    });
    duckdb.data_chunk_set_size(this.#chunk, rowCount);
    duckdb.append_data_chunk(this.#appender, this.#chunk);
    duckdb.data_chunk_reset(this.#chunk);
  }
}
