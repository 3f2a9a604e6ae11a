import duckdb, { type Appender, type Connection, type DataChunk } from '@duckdb/node-bindings';
import type { Table, TableWriter } from '../contracts/workspace.ts';
import type { Cell } from '../core/cells.ts';
import type { Field } from '../core/types.ts';
import { ColumnBuffer } from './column-buffer.ts';
import { CHUNK_ROWS } from './vector-layout.ts';

/** Long strings end a chunk early, so that they are not held several times over. */
const MAX_POOLED_BYTES = 4 * 1024 * 1024;

/** Fills a table a chunk at a time, on a connection that it holds until it is finished or abandoned. */
export class ChunkWriter implements TableWriter {
  readonly columns: readonly ColumnBuffer[];
  rowCount = 0;
  readonly #name: string;
  readonly #pooled = { bytes: 0 };
  readonly #appender: Appender;
  readonly #chunk: DataChunk;
  #release: (() => void) | undefined;
  #waitingRows = 0;

  constructor(connection: Connection, name: string, fields: readonly Field[], release: () => void) {
    this.#name = name;
    this.#release = release;
    this.columns = fields.map(({ type }) => new ColumnBuffer(type, this.#pooled));
    this.#appender = duckdb.appender_create(connection, null, name);
    this.#chunk = duckdb.create_data_chunk(fields.map((_, at) => duckdb.appender_column_type(this.#appender, at)));
  }

  append(cells: readonly Cell[]): void {
    for (let at = 0; at < this.columns.length; at++) this.columns[at]?.add(cells[at] ?? null);
    this.endRow();
  }

  endRow(): void {
    this.rowCount++;
    if (++this.#waitingRows === CHUNK_ROWS || this.#pooled.bytes > MAX_POOLED_BYTES) this.#flush();
  }

  finish(): Table {
    this.#flush();
    duckdb.appender_flush_sync(this.#appender);
    this.abandon();
    return { name: this.#name, rowCount: this.rowCount };
  }

  /** Drops what has not been written yet. Does nothing after `finish`. */
  abandon(): void {
    if (!this.#release) return;
    duckdb.appender_clear(this.#appender);
    duckdb.appender_close_sync(this.#appender);
    this.#release();
    this.#release = undefined;
  }

  #flush(): void {
    if (this.#waitingRows === 0) return;
    for (const [at, column] of this.columns.entries()) column.moveTo(duckdb.data_chunk_get_vector(this.#chunk, at));
    duckdb.data_chunk_set_size(this.#chunk, this.#waitingRows);
    this.#waitingRows = 0;
    duckdb.append_data_chunk(this.#appender, this.#chunk);
    duckdb.data_chunk_reset(this.#chunk);
  }
}
