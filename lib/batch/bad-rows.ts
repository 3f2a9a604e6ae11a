import type { BadRecord, Rejects } from '../contracts/bad-record.ts';
import type { RefusedRow } from '../contracts/sink.ts';
import type { Frame, StoredFrame, Workspace } from '../contracts/workspace.ts';
import { NOT_NULLABLE } from '../core/cells.ts';
import type { Value } from '../core/types.ts';
import { valueToJson } from '../core/value-text.ts';
import { numbered, store } from './frame.ts';
import { originOf } from './origin.ts';
import { identifier, literal } from './sql.ts';
import { toRows } from './workspace.ts';

/** A result row, with its origin's columns, as a bad record. One that no single record made keeps its values as JSON. */
export function toBadRecord(
  row: Readonly<Record<string, Value>>,
  frame: Frame,
  stage: string,
  reason: string,
): BadRecord {
  const { origin, raw } = originOf(row);
  const values = (): Map<string, unknown> => new Map(frame.schema.names.map((name) => [name, row[name]]));
  return { stage, reason, origin, raw: raw ?? Buffer.from(valueToJson(values())) };
}

/** Looks up rows by their place in the frame. */
export async function badRecordsAt(
  frame: Frame,
  rows: readonly RefusedRow[],
  stage: string,
  workspace: Workspace,
): Promise<BadRecord[]> {
  if (rows.length === 0) return [];
  const reasons = new Map(rows.map(({ index, reason }) => [index, reason]));
  const indexes = `SELECT unnest(${literal(JSON.stringify([...reasons.keys()]))}::BIGINT[])`;
  const found = await workspace.query(
    `SELECT * FROM ${numbered(frame)} WHERE _mr_index IN (${indexes}) ORDER BY _mr_index`,
  );
  return found.map((row) => toBadRecord(row, frame, stage, reasons.get(Number(row._mr_index)) ?? ''));
}

/** Rejects the rows for which `reasonSql` is not null, and returns the others. */
export async function rejectWhere(
  frame: StoredFrame,
  reasonSql: string,
  stage: string,
  into: Rejects & { readonly workspace: Workspace },
): Promise<StoredFrame> {
  const { workspace } = into;
  const names = [...frame.schema.names, '_mr_partition', '_mr_place', '_mr_position', '_mr_raw', '_mr_reason'];
  const judged = `(SELECT *, ${reasonSql} AS _mr_reason FROM ${frame.relation})`;
  const select = `SELECT ${names.map(identifier).join(', ')} FROM ${judged} WHERE _mr_reason IS NOT NULL`;
  let isClean = true;
  for await (const columns of workspace.scan(into.keepsRaw ? select : `${select} LIMIT 1`)) {
    isClean = false;
    for (const row of toRows(names, columns)) into.reject(toBadRecord(row, frame, stage, String(row._mr_reason)));
  }
  if (isClean) return frame;
  const relation = `(SELECT * EXCLUDE (_mr_reason) FROM ${judged} WHERE _mr_reason IS NULL)`;
  return store({ schema: frame.schema, relation }, workspace);
}

/** Rejects the rows that hold a null in a column that is not nullable. */
export async function rejectNulls(
  frame: StoredFrame,
  stage: string,
  into: Rejects & { readonly workspace: Workspace },
): Promise<StoredFrame> {
  const cases = frame.schema.fields
    .filter(({ type }) => !type.nullable)
    .map(({ name }) => `WHEN ${identifier(name)} IS NULL THEN ${literal(`column "${name}": ${NOT_NULLABLE}`)}`);
  return cases.length === 0 || frame.rowCount === 0
    ? frame
    : rejectWhere(frame, `CASE ${cases.join(' ')} END`, stage, into);
}
