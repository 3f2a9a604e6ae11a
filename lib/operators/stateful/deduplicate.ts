import { numbered } from '../../batch/frame.ts';
import { ORIGIN_COLUMNS } from '../../batch/origin.ts';
import { columnList } from '../../batch/sql.ts';
import { fieldsToDdl } from '../../core/types.ts';
import { bindKey, ceilMs, microsLiteral, microsOf, sameKey } from './columns.ts';
import { invalidPlan, type Operator, type Upstream } from './operator.ts';

/** Passes on the first row of each key, in the order read, and remembers the key until it expires. */
export function bindDeduplication(
  name: 'dropDuplicates' | 'dropDuplicatesWithinWatermark',
  columns: readonly string[],
  { schema, eventTime, isOneOff }: Upstream,
): Operator {
  const key = bindKey(columns.length > 0 ? columns : schema.names, schema);
  const isWithin = name === 'dropDuplicatesWithinWatermark';
  if (isWithin && !eventTime && !isOneOff) {
    throw invalidPlan('it needs a watermark. Call withWatermark before it, or use dropDuplicates.');
  }
  const expiry = isWithin || key.fields.some((field) => field.name === eventTime?.column) ? eventTime : undefined;
  // Within the watermark, Spark takes a null time for 1970. As part of the key, it never expires.
  const time = expiry && ceilMs(microsOf(expiry.column));
  const due = expiry && isWithin ? `coalesce(${time}, 0) + ${expiry.delayMs}` : (time ?? 'NULL::BIGINT');
  const keys = key.names.join(', ');
  return {
    name,
    schema,
    eventTime,
    signature: `${name}(${fieldsToDdl(key.fields)})${expiry ? ` expiring by ${expiry.column}` : ''}`,
    layout: { keys: key.names, values: [] },
    clock: expiry && 'watermark',
    followsWatermark: eventTime !== undefined,
    isLate: eventTime && ((lateMs) => `${microsOf(eventTime.column)} <= ${microsLiteral(lateMs)}`),
    async run(input, state, { workspace }) {
      const rows = `(SELECT *, ${key.fromInput}, ${due} AS _mr_due FROM ${numbered(input)})`;
      const { name: changes } = await workspace.createTable(
        `WITH batch AS MATERIALIZED (
           SELECT ${keys}, min(_mr_index) AS _mr_first, arg_min_null(_mr_due, _mr_index) AS _mr_due
           FROM ${rows} GROUP BY ${keys}
         ), known AS MATERIALIZED (${state.find('batch')})
         SELECT batch.*, false AS _mr_was, ${state.isDue} AS _mr_gone
         FROM batch ANTI JOIN known ON ${sameKey(key.names, 'batch', 'known')}
         UNION ALL SELECT ${keys}, NULL, _mr_due, true, true FROM known WHERE ${state.isDue}`,
      );
      const firsts = `${numbered(input)} WHERE _mr_index IN (SELECT _mr_first FROM ${changes})`;
      const relation = `(SELECT ${columnList(schema)}, ${ORIGIN_COLUMNS} FROM ${firsts} ORDER BY _mr_index)`;
      return { output: { schema, relation }, changes };
    },
  };
}
