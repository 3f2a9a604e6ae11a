import type { Schema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import type { BatchBuilder, SourceContext } from './source.ts';

/** The other side of a join: rows that are read whole, and read again when the join's refresh interval has passed. */
export interface StaticTable<Row = AnyRow> {
  /** Called once in a process, before `read`. */
  schema(context: SourceContext): Schema<Row> | Promise<Schema<Row>>;
  /** Adds every row. A bad one fails the batch: a lookup table has no dead letters. */
  read(into: BatchBuilder, context: SourceContext): Promise<void>;
  /** Closes connections. The table may be read again afterwards. */
  stop?(): void | Promise<void>;
}
