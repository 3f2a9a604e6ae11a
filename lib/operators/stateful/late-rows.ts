import { identifier } from '../../batch/sql.ts';
import type { Frame, StoredFrame } from '../../contracts/workspace.ts';
import type { Operator, OperatorContext } from './operator.ts';

export interface Sorted {
  readonly onTime: Frame;
  readonly late: Frame | undefined;
  readonly lateRows: number;
}

/** Sets aside the rows that a step cannot count: those behind the watermark, and those with no time at all. */
export async function sortOutLate(operator: Operator, input: StoredFrame, context: OperatorContext): Promise<Sorted> {
  const { isLate, requiredTime, name } = operator;
  const none = { onTime: input, late: undefined, lateRows: 0 };
  if (input.rowCount === 0 || (!isLate && requiredTime === undefined)) return none;
  const hasNoTime = requiredTime === undefined ? 'false' : `NOT coalesce(isfinite(${identifier(requiredTime)}), false)`;
  const isLeftOut = `(${hasNoTime} OR coalesce(${isLate?.(context.lateMs) ?? 'false'}, false))`;
  const [counts] = await context.workspace.query(
    `SELECT count(*) AS late, count(*) FILTER (${hasNoTime}) AS timeless FROM ${input.relation} WHERE ${isLeftOut}`,
  );
  const lateRows = Number(counts?.late);
  if (lateRows === 0) return none;
  if (Number(counts?.timeless) > 0) {
    context.warn(
      `Pipeline ${context.queryName}: step ${name} left out ${counts?.timeless} row(s) with no time in ` +
        `"${requiredTime}", and counted them as late. Give them a time with coalesce(), or filter them out.`,
    );
  }
  const where = (condition: string): Frame => ({
    schema: input.schema,
    relation: `(FROM ${input.relation} WHERE ${condition})`,
  });
  return { onTime: where(`NOT ${isLeftOut}`), late: where(isLeftOut), lateRows };
}
