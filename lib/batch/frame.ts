import type { Frame, StoredFrame, Workspace } from '../contracts/workspace.ts';
import type { AnySchema, Schema } from '../core/schema.ts';
import { ORIGIN_FIELDS } from './origin.ts';
import { columnList, identifier, sqlType } from './sql.ts';
import { toRows } from './workspace.ts';

/** Turns a frame into a table, unless it is one. */
export async function store(frame: Frame, workspace: Workspace): Promise<StoredFrame> {
  const { schema, relation, rowCount } = frame;
  if (rowCount !== undefined) return { schema, relation, rowCount };
  const table = await workspace.createTable(`SELECT * FROM ${relation}`);
  return { schema, relation: table.name, rowCount: table.rowCount };
}

export function emptyFrame(schema: AnySchema): Frame {
  const columns = [...schema.fields, ...ORIGIN_FIELDS].map(
    ({ name, type }) => `NULL::${sqlType(type)} AS ${identifier(name)}`,
  );
  return { schema, relation: `(SELECT ${columns.join(', ')} WHERE false)` };
}

/** The frame's relation with one more column, `_mr_index`, that counts its rows from 0. */
export function numbered(frame: Pick<Frame, 'relation'>): string {
  return `(SELECT *, row_number() OVER () - 1 AS _mr_index FROM ${frame.relation})`;
}

/**
 * A relation's rows as objects, in chunks. This is where a schema's row type meets its values: the table's column
 * types, and the checks on the way in, are what make the first signature true.
 */
export function rowChunks<Row>(schema: Schema<Row>, relation: string, workspace: Workspace): AsyncIterable<Row[]>;
export async function* rowChunks(schema: AnySchema, relation: string, workspace: Workspace): AsyncIterable<unknown[]> {
  const { names } = schema;
  for await (const columns of workspace.scan(`SELECT ${columnList(schema)} FROM ${relation}`)) {
    yield toRows(names, columns);
  }
}

export async function collectRows<Row>(schema: Schema<Row>, relation: string, workspace: Workspace): Promise<Row[]> {
  const chunks: Row[][] = [];
  for await (const chunk of rowChunks(schema, relation, workspace)) chunks.push(chunk);
  return chunks.flat();
}
