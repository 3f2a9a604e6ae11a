import type { Cell } from '../core/cells.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Field, Value } from '../core/types.ts';

export interface Table {
  /** Ready to follow `FROM`. */
  readonly name: string;
  readonly rowCount: number;
}

/** Takes one column's values, checked already, with no object made for each. */
export interface ColumnWriter {
  /** How many values wait to be written. */
  readonly length: number;
  /** A STRUCT's fields, or the one column of an ARRAY's items or a MAP's (key, value) entries. */
  readonly children: readonly ColumnWriter[];
  add(cell: Cell): void;
  addNull(): void;
  /** For a cell that is a boolean, a number, or a bigint below 2^53. */
  addNumber(value: number): void;
  /** For BINARY, or a STRING as valid UTF-8. */
  addBytes(source: Uint8Array, start: number, end: number): void;
  /** Makes one value of what the children were given since the last. */
  endNested(): void;
  /** Takes back the values from this count on, and any that is unfinished. */
  truncate(length: number): void;
}

export interface RowWriter {
  /** @internal */
  readonly columns: readonly ColumnWriter[];
  /** @internal Call it once each column has its value. */
  endRow(): void;
}

export interface TableWriter extends RowWriter {
  /** @internal */
  readonly rowCount: number;
  /** Takes one row's cells, in column order. */
  append(cells: readonly Cell[]): void;
  finish(): Table;
}

export interface ByteSpan {
  readonly bytes: Buffer;
  readonly start: number;
  readonly length: number;
}

/** Up to 2,048 rows of a result. A column that it lacks has no values, and only nulls for spans. */
export interface ResultChunk {
  readonly rowCount: number;
  values(column: number): Value[];
  /**
   * For a STRING or BINARY column only. Each call of the reader overwrites the span that it gave before. The bytes are
   * DuckDB's own, and hold only until the next chunk is asked for.
   */
  spans(column: number): (row: number) => ByteSpan | null;
}

/**
 * A batch's scratch space in DuckDB. Its tables and files are removed when the batch ends. Statements may run
 * concurrently. A scan, a filter or a projection keeps the order of rows; after anything else, sort.
 */
export interface Workspace {
  /** Runs one or more statements, and returns how many rows the last one wrote. */
  run(sql: string): Promise<number>;
  /** For small results. Values are as a callback sees them. */
  query(sql: string): Promise<Record<string, Value>[]>;
  /** Gives a result in chunks of up to 2,048 rows, each as one array for each column. */
  scan(sql: string): AsyncIterable<Value[][]>;
  /** @internal As `scan`, for a query that gives `rowCount` rows, and with little of its result in memory at a time. */
  stream(sql: string, rowCount: number): AsyncIterable<ResultChunk>;
  /** The columns that a query would give, without running it. All are nullable. */
  describe(sql: string): Promise<Field[]>;
  createTable(select: string): Promise<Table>;
  /** Creates a table to fill from JavaScript. */
  createWriter(fields: readonly Field[]): Promise<TableWriter>;
  /** A fresh name for a table that the caller creates. */
  tableName(): string;
  /** A fresh path for a file or a folder that the caller creates. */
  tempPath(): string;
}

/**
 * Rows in a defined order, as SQL. Beside the schema's columns it has those of each row's origin, which may be null:
 * `_mr_partition` INTEGER, `_mr_place` VARCHAR, `_mr_position` BIGINT and `_mr_raw` BLOB.
 */
export interface Frame {
  readonly schema: AnySchema;
  /** A table's name or a query in parentheses, ready to follow `FROM`. */
  readonly relation: string;
  /** Set when the relation is a table. */
  readonly rowCount?: number;
}

/** A frame that is a table. */
export interface StoredFrame extends Frame {
  readonly rowCount: number;
}
