import { type Key, sameKey } from '../columns.ts';
import { invalidPlan, type Upstream } from '../operator.ts';
import type { CountWindow } from '../windows.ts';
import type { Grouping } from './grouping.ts';

/** Deals a key's rows into slots of `size`. Slot 0 goes on from the stored one, and only the last can stay open. */
export function byCount({ size }: CountWindow, key: Key, { outputMode, isOneOff }: Upstream): Grouping {
  if (outputMode !== 'append' && !isOneOff) {
    throw invalidPlan(`a count window is given out once, when it is full. Use append mode, not ${outputMode}.`);
  }
  const keys = key.names.join(', ');
  return {
    text: `windows of ${size} rows`,
    columns: { fields: key.fields, items: key.toOutput },
    layout: { keys: key.names, values: [{ name: '_mr_rows', sqlType: 'BIGINT' }] },
    order: '_mr_last',
    isSequential: true,
    merge: (rows, aggregates, state) =>
      `WITH batch AS MATERIALIZED (SELECT *, ${key.fromInput} FROM ${rows}),
       known AS MATERIALIZED (${state.find('batch')}),
       dealt AS (
         SELECT batch.*, known._mr_rows IS NOT NULL AS _mr_was, (coalesce(known._mr_rows, 0) - 1 + row_number() OVER (
           PARTITION BY ${key.names.map((name) => `batch.${name}`).join(', ')} ORDER BY _mr_index
         )) // ${size} AS _mr_slot
         FROM batch LEFT JOIN known ON ${sameKey(key.names, 'batch', 'known')}
       ), slots AS (
         SELECT ${keys}, _mr_slot, sum(_mr_rows)::BIGINT AS _mr_rows, ${aggregates.merges},
           max(_mr_last) AS _mr_last, bool_or(_mr_was) AS _mr_was
         FROM (
           SELECT * EXCLUDE (_mr_due), 0 AS _mr_slot, 0 AS _mr_order, NULL AS _mr_last, true AS _mr_was FROM known
           UNION ALL SELECT ${keys}, count(*), ${aggregates.folds}, _mr_slot, 1, max(_mr_index), bool_or(_mr_was)
           FROM dealt GROUP BY ${keys}, _mr_slot
         ) GROUP BY ${keys}, _mr_slot
       )
       SELECT *, NULL::BIGINT AS _mr_due, true AS _mr_touched, _mr_rows = ${size} AS _mr_gone, _mr_gone AS _mr_closed
       FROM slots WHERE _mr_last IS NOT NULL`,
    changes: (merged) => `(FROM ${merged} QUALIFY _mr_slot = max(_mr_slot) OVER (PARTITION BY ${keys}))`,
  };
}
