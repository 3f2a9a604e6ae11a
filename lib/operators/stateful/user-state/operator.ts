import { numbered } from '../../../batch/frame.ts';
import { NO_ORIGIN } from '../../../batch/origin.ts';
import { columnList, sqlType } from '../../../batch/sql.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { type DataType, fieldsToDdl } from '../../../core/types.ts';
import { ascending, bindKey, microsLiteral, microsOf, orderedList } from '../columns.ts';
import { invalidPlan, type Operator, type Upstream } from '../operator.ts';
import { callGroups, type GroupCallback } from './calls.ts';
import type { TimeoutKind } from './group-state.ts';

export interface UserStateSpec<Key, Row, State> {
  readonly groupBy: readonly string[];
  readonly state: AnySchema;
  readonly output: AnySchema;
  readonly timeout?: TimeoutKind;
  readonly callback: GroupCallback<Key, Row, State>;
}

/** Calls back for each key that has rows or has timed out, in the order of the keys. */
export function bindUserState<Key, Row, State>(spec: UserStateSpec<Key, Row, State>, input: Upstream): Operator {
  const { schema, eventTime, isOneOff } = input;
  const { timeout, output } = spec;
  const key = bindKey(spec.groupBy, schema);
  if (key.fields.length === 0) throw invalidPlan('it needs a key. For one state in all, group by a constant column.');
  if (timeout === 'eventTime' && !eventTime && !isOneOff) {
    throw invalidPlan('an event-time timeout needs a watermark. Call withWatermark before groupBy.');
  }
  const lateBy = timeout === 'eventTime' ? eventTime : undefined;
  const stateType: DataType = { kind: 'struct', fields: spec.state.fields, nullable: true };
  const keys = key.names.join(', ');
  return {
    name: 'flatMapGroupsWithState',
    schema: output,
    signature: `groupBy(${fieldsToDdl(key.fields)}) with the state (${spec.state})${timeout ? ` and ${timeout} timeouts` : ''}`,
    layout: { keys: key.names, values: [{ name: '_mr_state', sqlType: sqlType(stateType) }] },
    clock: timeout === 'eventTime' ? 'watermark' : timeout,
    followsWatermark: lateBy !== undefined,
    isLate: lateBy && ((lateMs) => `${microsOf(lateBy.column)} <= ${microsLiteral(lateMs)}`),
    async run(frame, state, context) {
      const { name: groups } = await context.workspace.createTable(
        `WITH batch AS MATERIALIZED (
           SELECT ${keys}, ${orderedList(`struct_pack(${columnList(schema)})`, '_mr_index')} AS _mr_rows,
             list_sort(list(_mr_index)) AS _mr_indexes
           FROM (SELECT *, ${key.fromInput} FROM ${numbered(frame)}) GROUP BY ${keys}
         ), joined AS (
           SELECT ${keys}, any_value(_mr_rows) AS _mr_rows, any_value(_mr_indexes) AS _mr_indexes,
             any_value(_mr_state) AS _mr_state, any_value(_mr_due) AS _mr_due, count(_mr_was) > 0 AS _mr_was
           FROM (SELECT *, true AS _mr_was FROM (${state.find('batch')}) UNION ALL BY NAME FROM batch) GROUP BY ${keys}
         )
         SELECT *, row_number() OVER (ORDER BY ${ascending(key.names)}) AS _mr_group
         FROM joined WHERE _mr_rows IS NOT NULL OR ${state.isDue} ORDER BY _mr_group`,
      );
      const called = await callGroups({ ...spec, key, stateType, input: frame, groups, dueMs: state.dueMs }, context);
      const changes = `(SELECT *, _mr_state IS NULL AND _mr_due IS NULL AS _mr_gone FROM (
        SELECT ${keys}, _mr_was, _mr_next_due AS _mr_due,
          CASE WHEN _mr_is_updated THEN _mr_next_state ELSE _mr_state END AS _mr_state
        FROM ${groups} JOIN ${called.states} USING (_mr_group)))`;
      return { output: { schema: output, relation: `(SELECT *, ${NO_ORIGIN} FROM ${called.rows})` }, changes };
    },
  };
}
