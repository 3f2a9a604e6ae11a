import { numbered } from '../../../batch/frame.ts';
import { identifier } from '../../../batch/sql.ts';
import type { RefusedRow, SinkBatch, WriteContext } from '../../../contracts/sink.ts';
import type { Value } from '../../../core/types.ts';
import type { Session } from '../client/session.ts';
import { bulkLoad } from './bulk-load.ts';
import { findMisfits, isMisfitSql } from './misfits.ts';
import { StatementWriter } from './statement-writer.ts';
import { type StatementKind, statementKinds } from './statements.ts';
import type { WritePlan } from './write-plan.ts';

/** Below this, writing a file costs more than it saves. */
const MIN_BULK_ROWS = 1000;
/** A result cannot spill to disk, so a larger batch's pieces go to a table, which can. */
const PAGE_ROWS = 100_000;

/** Applies a batch to the table, inside the open transaction. Returns the rows that it left out for their content. */
export async function writeRows(
  session: Session,
  plan: WritePlan,
  batch: SinkBatch,
  context: Pick<WriteContext, 'truncate' | 'keepsRefused'>,
): Promise<RefusedRow[]> {
  // TRUNCATE would commit the transaction.
  if (context.truncate) await session.run(`DELETE FROM ${plan.table}`);
  if (batch.rowCount === 0) return [];
  const isBulk = plan.key === undefined && session.canLoadFiles && batch.rowCount >= MIN_BULK_ROWS;
  const loaded = isBulk ? await bulkLoad(session, plan, batch) : undefined;
  const writer = new StatementWriter(session, context.keepsRefused);
  const hasMisfits = loaded === undefined ? await writeStatements(writer, plan, batch) : loaded < batch.rowCount;
  const misfits = hasMisfits ? await findMisfits(plan, batch, context.keepsRefused) : [];
  return [...misfits, ...writer.refused].sort((a, b) => a.index - b.index);
}

/** Returns whether it met a row that does not fit. */
async function writeStatements(writer: StatementWriter, plan: WritePlan, batch: SinkBatch): Promise<boolean> {
  const kinds = statementKinds(plan);
  let hasMisfits = false;
  let position = 0;
  for await (const [pieces = [], kindNumbers, indexes] of scanPieces(piecesSql(plan, kinds, batch), batch)) {
    for (let at = 0; at < pieces.length; at++, position++) {
      const [piece, kind] = [pieces[at], kinds[Number(kindNumbers?.[at] ?? 0)]];
      if (typeof piece !== 'string' || kind === undefined) hasMisfits = true;
      else while (!writer.offer(kind, Number(indexes?.[at] ?? position), piece)) await writer.flush();
      if (writer.hasGivenUp) return hasMisfits;
    }
  }
  await writer.flush();
  return hasMisfits;
}

/**
 * Each row's piece, which is null if the row does not fit. Where there are several kinds, also its kind and index.
 * The changes to one key run in order, so the last that the table accepts wins. A delete voids those before it, which
 * lets all deletes run first.
 */
function piecesSql(plan: WritePlan, kinds: StatementKind[], batch: SinkBatch): string {
  const { deletesSql, key = [] } = plan;
  const [only, another] = kinds;
  if (only && !another)
    return `SELECT CASE WHEN NOT ${isMisfitSql(plan)} THEN ${only.pieceSql} END FROM ${batch.relation}`;
  const kindSql = kinds.map(({ appliesSql }, at) => `WHEN ${appliesSql} THEN ${at}`).join(' ');
  const pieceSql = kinds.map((kind, at) => `WHEN ${at} THEN ${kind.pieceSql}`).join(' ');
  const partition = key.length > 0 ? `PARTITION BY ${key.map(({ field }) => identifier(field.name)).join(', ')}` : '';
  const lastDelete = `max(_mr_index) FILTER (${deletesSql} AND _mr_kind IS NOT NULL) OVER (${partition})`;
  return `SELECT CASE _mr_kind ${pieceSql} END, _mr_kind, _mr_index
    FROM (SELECT *, CASE WHEN ${isMisfitSql(plan)} THEN NULL ${kindSql} END AS _mr_kind FROM ${numbered(batch)})
    ${deletesSql ? `QUALIFY _mr_kind IS NULL OR _mr_index >= coalesce(${lastDelete}, 0)` : ''}
    ORDER BY _mr_kind, _mr_index`;
}

async function* scanPieces(select: string, { workspace, rowCount }: SinkBatch): AsyncIterable<Value[][]> {
  if (rowCount <= PAGE_ROWS) return yield* workspace.scan(select);
  const table = await workspace.createTable(select);
  for (let offset = 0; offset < table.rowCount; offset += PAGE_ROWS) {
    yield* workspace.scan(`SELECT * FROM ${table.name} LIMIT ${PAGE_ROWS} OFFSET ${offset}`);
  }
}
