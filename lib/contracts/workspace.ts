import type { Cell } from '../core/cells.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Field, Value } from '../core/types.ts';

export interface Table {
  /** Ready to follow `FROM`. */
  readonly name: string;
  readonly rowCount: number;
}

export interface TableWriter {
  /** Takes one row's cells, in column order. */
  append(cells: readonly Cell[]): void;
  finish(): Table;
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
