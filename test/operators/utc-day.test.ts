import { expect, test } from 'vitest';
import { withWorkspace } from '../../lib/batch/workspace.ts';
import { schema } from '../../lib/core/column-type.ts';
import { withQuickDay } from '../../lib/operators/utc-day.ts';

const INPUT = schema('moment TIMESTAMP, text STRING');
const INSTANTS = `(SELECT unnest([NULL, 'infinity', '-infinity', '1969-12-31 23:59:59.999999Z', '1970-01-01 00:00:00Z',
  '1582-10-10 12:00:00Z', '0001-01-01 00:00:00Z', '0044-03-15 (BC) 10:00:00Z', '2024-02-29 23:30:00-08',
  '200000-01-01 00:00:00Z']::TIMESTAMPTZ[]) AS moment)`;

test.each(['CAST(moment AS DATE)', ' cast ( "moment" as date ) ', 'MOMENT::date'])(
  '%s is rewritten, and gives the day that DuckDB gives',
  async (expression) => {
    const quick = withQuickDay(expression, INPUT);
    expect(quick).not.toBe(expression);
    const days = (sql) =>
      withWorkspace((workspace) => workspace.query(`SELECT (${sql})::VARCHAR AS d FROM ${INSTANTS}`));
    expect(await days(quick)).toEqual(await days(expression));
  },
);

test.each(['CAST(text AS DATE)', 'CAST(absent AS DATE)', 'moment::DATE + 1', 'moment::DATETIME'])(
  '%s is left as it is',
  (expression) => expect(withQuickDay(expression, INPUT)).toBe(expression),
);
