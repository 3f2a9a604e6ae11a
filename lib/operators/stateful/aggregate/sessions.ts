import { ascending, ceilMs, type Key, microsLiteral, microsOf, requireTimestamp } from '../columns.ts';
import { invalidPlan, type Upstream } from '../operator.ts';
import type { SessionWindow } from '../windows.ts';
import { atWindowEnd, closingTime, type Grouping, windowColumns } from './grouping.ts';

/** Each row opens a session of one gap. A key's sessions that touch or overlap, stored ones too, become one. */
export function bySession(window: SessionWindow, key: Key, input: Upstream): Grouping {
  if (input.outputMode === 'update' && !input.isOneOff) {
    throw invalidPlan(
      'sessions merge, which update mode cannot express. Use append mode with a watermark, or complete.',
    );
  }
  const column = requireTimestamp(window.column, input.schema, 'the session window').name;
  const eventTime = closingTime([column], input);
  // Spark drops a session's late rows in complete mode too, where no session closes.
  const dropsLate = input.eventTime?.column === column;
  const gap = microsLiteral(window.gapMs);
  const keys = key.names.join(', ');
  const inOrder = `PARTITION BY ${keys} ORDER BY _mr_start, _mr_is_new`;
  return {
    text: `sessions with a gap of ${window.gapMs} ms on ${column}`,
    columns: windowColumns('_mr_start', '_mr_end', key),
    layout: { keys: key.names, subKey: '_mr_start', values: [{ name: '_mr_end', sqlType: 'BIGINT' }] },
    order: ascending(['_mr_start', ...key.names]),
    eventTime: atWindowEnd(eventTime),
    clock: eventTime && 'watermark',
    isLate: dropsLate ? (lateMs) => `${microsOf(column)} + ${gap} <= ${microsLiteral(lateMs)}` : undefined,
    requiredTime: column,
    merge: (rows, aggregates, state) =>
      `WITH batch AS MATERIALIZED (
         SELECT ${keys}, _mr_start, _mr_start + ${gap} AS _mr_end, ${aggregates.folds}
         FROM (SELECT *, ${key.fromInput}, ${microsOf(column)} AS _mr_start FROM ${rows}) GROUP BY ${keys}, _mr_start
       ), pieces AS (
         SELECT *, row_number() OVER (${inOrder}) AS _mr_order,
           max(_mr_end) OVER (${inOrder} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS _mr_reach
         FROM (
           SELECT * EXCLUDE (_mr_due), false AS _mr_is_new FROM (${state.find('batch')})
           UNION ALL SELECT *, true FROM batch
         )
       ), placed AS MATERIALIZED (
         SELECT *, max(CASE WHEN _mr_reach IS NULL OR _mr_start > _mr_reach THEN _mr_start END)
           OVER (${inOrder} ROWS UNBOUNDED PRECEDING) AS _mr_session
         FROM pieces
       ), sessions AS (
         SELECT ${keys}, _mr_session AS _mr_start, max(_mr_end) AS _mr_end, ${aggregates.merges},
           ${ceilMs('max(placed._mr_end)')} AS _mr_due, bool_or(_mr_is_new) AS _mr_touched,
           bool_or(NOT _mr_is_new AND placed._mr_start = _mr_session) AS _mr_was
         FROM placed GROUP BY ${keys}, _mr_session
       )
       SELECT *, ${state.isDue} AS _mr_gone, ${state.isDue} AS _mr_closed FROM sessions WHERE _mr_touched OR ${state.isDue}
       UNION ALL BY NAME
       SELECT ${keys}, _mr_start, true AS _mr_was, true AS _mr_gone, false AS _mr_closed, false AS _mr_touched
       FROM placed WHERE NOT _mr_is_new AND _mr_start <> _mr_session`,
  };
}
