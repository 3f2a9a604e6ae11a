import { numbered } from '../../../batch/frame.ts';
import { identifier, literal } from '../../../batch/sql.ts';
import type { RefusedRow, SinkBatch } from '../../../contracts/sink.ts';
import { printable } from '../../../core/value-text.ts';
import { textSql } from '../../../formats/write/json.ts';
import type { WritePlan } from './write-plan.ts';

const PREVIEW_CHARACTERS = 80;

/** One way in which the table cannot hold a row unchanged, in DuckDB's SQL. */
interface Fault {
  /** Never null. */
  readonly condition: string;
  readonly reason: string;
}

/** Leaves the reasons out, since planning their SQL would double the cost of a small batch. */
export function isMisfitSql(plan: WritePlan): string {
  return `(${
    faultsOf(plan)
      .map(({ condition }) => condition)
      .join(' OR ') || 'false'
  })`;
}

export async function findMisfits(plan: WritePlan, batch: SinkBatch, wantsAll: boolean): Promise<RefusedRow[]> {
  const cases = faultsOf(plan).map(({ condition, reason }) => `WHEN ${condition} THEN ${reason}`);
  const rows = await batch.workspace.query(
    `SELECT _mr_index, CASE ${cases.join(' ')} END AS _mr_reason FROM ${numbered(batch)}
      WHERE _mr_reason IS NOT NULL ${wantsAll ? '' : 'LIMIT 1'}`,
  );
  return rows.map((row) => ({ index: Number(row._mr_index), reason: printable(String(row._mr_reason)) }));
}

function faultsOf({ columns, key, deletesSql }: WritePlan): Fault[] {
  return columns.flatMap((planned) => {
    const { field, column, fits } = planned;
    const value = identifier(field.name);
    const place = `column "${field.name}": `;
    const isKey = key?.includes(planned) ?? false;
    // A delete needs only its key.
    const isSent = deletesSql && !isKey ? ` AND NOT ${deletesSql}` : '';
    const faults: Fault[] = [];
    // A null draws an id, except in a delete. MySQL would also turn one into the current time for some TIMESTAMPs.
    if (!column.isNullable && (!column.isAutoIncrement || (isKey && deletesSql))) {
      faults.push({
        condition: `${value} IS NULL${column.isAutoIncrement ? ` AND ${deletesSql}` : isSent}`,
        reason: literal(`${place}it is null, and the table's column is NOT NULL`),
      });
    }
    if (fits !== undefined) {
      const preview = `to_json(left(${textSql(field.type, value)}, ${PREVIEW_CHARACTERS}))::VARCHAR`;
      faults.push({
        condition: `${value} IS NOT NULL AND (${fits}) IS NOT TRUE${isSent}`,
        reason: `concat(${literal(place)}, ${preview}, ${literal(` does not fit ${column.type} unchanged`)})`,
      });
    }
    return faults;
  });
}
