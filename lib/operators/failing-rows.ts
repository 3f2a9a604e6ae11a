import { badRecordsAt } from '../batch/bad-rows.ts';
import { numbered } from '../batch/frame.ts';
import { literal } from '../batch/sql.ts';
import { SqlError } from '../batch/workspace.ts';
import type { RefusedRow } from '../contracts/sink.ts';
import type { SqlStep, StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import { located } from '../core/errors.ts';

/** DuckDB's own words cost a statement a row, so only this many rows of a batch get them. */
const MAX_EXPLAINED_ROWS = 200;

/** Rejects the rows on which a step's SQL fails, and returns the others. */
export async function withoutFailingRows(step: SqlStep, input: StoredFrame, context: StepContext): Promise<Frame> {
  const { workspace, batchTimeMs, keepsRaw } = context;
  const table = (await workspace.createTable(`FROM ${numbered(input)}`)).name;
  const rowsWhere = (condition: string): string => `(SELECT * EXCLUDE (_mr_index) FROM ${table} WHERE ${condition})`;

  async function errorIn(rows: string): Promise<SqlError | undefined> {
    context.deadline.throwIfPassed();
    try {
      await workspace.scan(step.select(rows, batchTimeMs))[Symbol.asyncIterator]().next();
      return undefined;
    } catch (error) {
      if (error instanceof SqlError && error.isAboutData) return error;
      throw error;
    }
  }

  async function bisect(start: number, end: number): Promise<RefusedRow[]> {
    const error = await errorIn(rowsWhere(`_mr_index >= ${start} AND _mr_index < ${end}`));
    if (!error) return [];
    if (end - start <= 1) return [{ index: start, reason: error.message }];
    const middle = (start + end) >>> 1;
    const early = await bisect(start, middle);
    return early.length > 0 && !keepsRaw ? early : [...early, ...(await bisect(middle, end))];
  }

  /** Undefined when TRY cannot wrap the expressions, as with a subquery or a volatile function. */
  async function probe(expressions: readonly string[], faults: readonly string[]): Promise<RefusedRow[] | undefined> {
    const fault = `coalesce(${[...faults.map((sql) => `TRY(${sql})`), 'NULL::VARCHAR'].join(', ')})`;
    const failing = await workspace
      .query(
        `SELECT _mr_index, ${fault} AS _mr_fault FROM ${table}
         WHERE _mr_fault IS NOT NULL OR TRY(row(${expressions.join(', ')})) IS NULL${keepsRaw ? '' : ' LIMIT 1'}`,
      )
      .catch(() => undefined);
    if (!failing) return undefined;
    const found: RefusedRow[] = [];
    const unexplained = `an expression failed on this row: ${expressions.join(', ').replace(/\s+/g, ' ')}`;
    let explained = 0;
    for (const row of failing) {
      const index = Number(row._mr_index);
      if (typeof row._mr_fault === 'string') found.push({ index, reason: row._mr_fault });
      else if (explained++ < MAX_EXPLAINED_ROWS) found.push(...(await bisect(index, index + 1)));
      else found.push({ index, reason: unexplained });
    }
    return found;
  }

  /** A table, so that the optimizer cannot move the step's filter in front of this one. */
  async function without(rows: readonly RefusedRow[]): Promise<string> {
    const indexes = `SELECT unnest(${literal(JSON.stringify(rows.map((row) => row.index)))}::BIGINT[])`;
    const others = `SELECT * EXCLUDE (_mr_index) FROM ${table} WHERE _mr_index NOT IN (${indexes}) ORDER BY _mr_index`;
    return (await workspace.createTable(others)).name;
  }

  const probed = step.probes && (await probe(step.probes(batchTimeMs), step.faults?.(batchTimeMs) ?? []));
  const others = probed && probed.length > 0 ? await without(probed) : undefined;
  const isComplete = probed && others !== undefined && (!keepsRaw || !(await errorIn(others)));
  const failed = isComplete ? probed : await bisect(0, input.rowCount);
  const blameless = input.rowCount === 0 ? await errorIn(input.relation) : undefined;
  if (blameless) throw located(`step ${step.name}`, blameless, 'SQL_FAILED');
  for (const record of await badRecordsAt(input, failed, step.name, workspace)) context.reject(record);
  return { schema: input.schema, relation: isComplete ? others : await without(failed) };
}
