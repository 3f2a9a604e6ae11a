import { userSql } from '../batch/expression.ts';
import { NO_ORIGIN } from '../batch/origin.ts';
import { columnList, identifier, sqlType } from '../batch/sql.ts';
import { findCrossRowFeature } from '../batch/syntax.ts';
import type { Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import { Schema } from '../core/schema.ts';
import { shapeOf } from './describe.ts';

const TABLE = 'batch';

/** A whole SELECT over the table `batch`. Its rows come from no single record, so they have no origin. */
export function sql(query: string, perBatch: boolean): Step {
  const text = query.replace(/[\s;]+$/, '');
  return {
    name: 'sql',
    async bind(input, { workspace }) {
      const feature = await findCrossRowFeature(userSql(text, 0, input), TABLE, workspace);
      if (feature && !perBatch) {
        throw new MillraceError(
          'INVALID_PLAN',
          `${feature} would see one batch only, so the result would depend on where batches happen to end. ` +
            'Use groupBy() or dropDuplicates() for the whole stream, or set perBatch if that is what you want.',
        );
      }
      const over = (relation: string, atMs: number): string =>
        `WITH ${TABLE} AS (SELECT ${columnList(input)} FROM ${relation}) FROM (${userSql(text, atMs, input)})`;
      const schema = new Schema(await workspace.describe(over(shapeOf(input), 0)));
      // A type that a row cannot hold, such as UUID or HUGEINT, becomes the nearest that it can.
      const casts = schema.fields.map(
        ({ name, type }) => `CAST(${identifier(name)} AS ${sqlType(type)}) AS ${identifier(name)}`,
      );
      return {
        name: 'sql',
        schema,
        isRowWise: feature === undefined,
        // By position: the name that DuckDB gives a bare now() holds the batch's time.
        select: (relation, atMs) =>
          `SELECT ${casts.join(', ')}, ${NO_ORIGIN} FROM (${over(relation, atMs)}) AS _mr_(${columnList(schema)})`,
      };
    },
  };
}
