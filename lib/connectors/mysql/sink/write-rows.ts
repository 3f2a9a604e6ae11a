import { numbered } from '../../../batch/frame.ts';
import { identifier } from '../../../batch/sql.ts';
import type { RefusedRow, SinkBatch, WriteContext } from '../../../contracts/sink.ts';
import type { Value } from '../../../core/types.ts';
import type { Session } from '../client/session.ts';
import { bulkLoad } from './bulk-load.ts';
import { StatementWriter } from './statement-writer.ts';
import { type StatementKind, statementKinds } from './statements.ts';
import type { WritePlan } from './write-plan.ts';

/** Below this, writing a file costs more than it saves. */
const MIN_BULK_ROWS = 1000;
/** A result cannot spill to disk, so a larger batch's pieces go to a table, which can. */
const PAGE_ROWS = 100_000;
/** Stands in the place of a statement's kind for a row that does not fit, whose piece is then the reason. */
const MISFIT = -1;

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
  const misfits = isBulk ? await bulkLoad(session, plan, batch) : undefined;
  return misfits ?? writeStatements(new StatementWriter(session, context.keepsRefused), plan, batch);
}

async function writeStatements(writer: StatementWriter, plan: WritePlan, batch: SinkBatch): Promise<RefusedRow[]> {
  const kinds = statementKinds(plan);
  for await (const [indexes = [], kindNumbers = [], pieces = []] of scanPieces(piecesSql(plan, kinds, batch), batch)) {
    for (let at = 0; at < indexes.length; at++) {
      const [index, kind, piece] = [Number(indexes[at]), kinds[Number(kindNumbers[at])], String(pieces[at])];
      if (kind === undefined) writer.refuse(index, piece);
      else while (!writer.offer(kind, index, piece)) await writer.flush();
      if (writer.hasGivenUp) return writer.refused;
    }
  }
  await writer.flush();
  return writer.refused.sort((a, b) => a.index - b.index);
}

/**
 * Each row's index, kind and piece. The changes to one key run in order, so the last that the table accepts wins.
 * A delete voids those before it, which lets all deletes run first.
 */
function piecesSql({ reasonSql, deletesSql, key = [] }: WritePlan, kinds: StatementKind[], batch: SinkBatch): string {
  const kindSql = kinds.map(({ appliesSql }, at) => `WHEN ${appliesSql} THEN ${at}`).join(' ');
  const pieceSql = kinds.map((kind, at) => `WHEN ${at} THEN ${kind.pieceSql}`).join(' ');
  const partition = key.length > 0 ? `PARTITION BY ${key.map(({ field }) => identifier(field.name)).join(', ')}` : '';
  const lastDelete = `max(_mr_index) FILTER (${deletesSql} AND _mr_kind <> ${MISFIT}) OVER (${partition})`;
  return `SELECT _mr_index, _mr_kind, CASE _mr_kind ${pieceSql} ELSE _mr_reason END AS _mr_piece
    FROM (SELECT *, CASE WHEN _mr_reason IS NOT NULL THEN ${MISFIT} ${kindSql} END AS _mr_kind
      FROM (SELECT *, ${reasonSql} AS _mr_reason FROM ${numbered(batch)}))
    ${deletesSql ? `QUALIFY _mr_kind = ${MISFIT} OR _mr_index >= coalesce(${lastDelete}, 0)` : ''}
    ${kinds.length > 1 ? 'ORDER BY _mr_kind, _mr_index' : ''}`;
}

async function* scanPieces(select: string, { workspace, rowCount }: SinkBatch): AsyncIterable<Value[][]> {
  if (rowCount <= PAGE_ROWS) return yield* workspace.scan(select);
  const table = await workspace.createTable(select);
  for (let offset = 0; offset < table.rowCount; offset += PAGE_ROWS) {
    yield* workspace.scan(`SELECT * FROM ${table.name} LIMIT ${PAGE_ROWS} OFFSET ${offset}`);
  }
}
