import { badRecordsAt } from '../../../batch/bad-rows.ts';
import { rowChunks } from '../../../batch/frame.ts';
import { identifier } from '../../../batch/sql.ts';
import type { RefusedRow } from '../../../contracts/sink.ts';
import type { Frame } from '../../../contracts/workspace.ts';
import { type Cell, rowEncoder, UnknownColumnError } from '../../../core/cells.ts';
import { isRetryable, located, MillraceError, messageOf } from '../../../core/errors.ts';
import { type AnySchema, Schema } from '../../../core/schema.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import type { Key } from '../columns.ts';
import type { OperatorContext } from '../operator.ts';
import { type GroupState, KeyState, StateMisuse, type TimeoutKind } from './group-state.ts';

const STEP = 'flatMapGroupsWithState';
const BIGINT: DataType = { kind: 'bigint', nullable: true };

export type GroupCallback<GroupKey, Row, State, Out = unknown> = (
  key: GroupKey,
  rows: Row[],
  state: GroupState<State>,
) => Iterable<Out> | Promise<Iterable<Out>>;

export interface GroupCalls<GroupKey, Row, State> {
  readonly callback: GroupCallback<GroupKey, Row, State>;
  readonly timeout?: TimeoutKind;
  readonly key: Key;
  readonly state: AnySchema;
  readonly stateType: DataType;
  readonly output: AnySchema;
  readonly input: Frame;
  /** A table with a row for each key to call. */
  readonly groups: string;
  readonly dueMs: number | undefined;
}

interface Group<GroupKey, Row, State> {
  readonly id: bigint;
  readonly key: GroupKey;
  readonly rows: Row[] | null;
  readonly indexes: bigint[] | null;
  readonly state: State | null;
  readonly due: bigint | null;
}

/**
 * Runs the callback, and returns two tables: the rows that it gave, and the states that it changed. When it throws, the
 * key's rows become bad records and its state stays as it was.
 */
export async function callGroups<GroupKey, Row, State>(
  calls: GroupCalls<GroupKey, Row, State>,
  context: OperatorContext,
): Promise<{ rows: string; states: string }> {
  const { workspace, nowMs, watermarkMs } = context;
  const rows = await workspace.createWriter(calls.output.fields);
  const states = await workspace.createWriter(stateChangeFields(calls.stateType));
  const encodeRow = rowEncoder(calls.output.fields);
  const settings = { timeout: calls.timeout, nowMs, watermarkMs, encode: rowEncoder(calls.state.fields) };
  const failed: RefusedRow[] = [];

  async function call(group: Group<GroupKey, Row, State>, given: Row[]): Promise<void> {
    const state = new KeyState(group.state ?? undefined, given.length === 0, settings);
    const results = await calls.callback(group.key, given, state);
    if (typeof results?.[Symbol.iterator] !== 'function') {
      throw new StateMisuse(
        `the callback returned ${previewValue(results)}. Return a list of rows, which may be empty.`,
      );
    }
    const encoded: Cell[][] = Array.from(results, encodeRow);
    for (const cells of encoded) rows.append(cells);
    const due = state.dueMs === undefined ? null : BigInt(state.dueMs);
    const isUpdated = state.cells !== undefined;
    if (isUpdated || due !== group.due) states.append([group.id, isUpdated, state.cells ?? null, due]);
  }

  const isDue = ({ due }: Group<GroupKey, Row, State>): boolean =>
    due !== null && calls.dueMs !== undefined && due <= calls.dueMs;
  const timedOut: bigint[] = [];
  for await (const group of readGroups(calls, 'true', context)) {
    try {
      await call(group, group.rows ?? []);
    } catch (error) {
      if (group.indexes === null || isFatal(error)) throw callbackFailed(group.key, error);
      for (const index of group.indexes) failed.push({ index: Number(index), reason: messageOf(error) });
      if (!context.keepsRaw) break;
      if (isDue(group)) timedOut.push(group.id);
    }
  }
  for (const record of await badRecordsAt(calls.input, failed, STEP, workspace)) context.reject(record);
  // Rows that were set aside do not put a timeout off. The state is read afresh: the failed call may have changed it.
  for await (const group of timedOut.length > 0
    ? readGroups(calls, `_mr_group IN (SELECT unnest('[${timedOut}]'::BIGINT[]))`, context)
    : []) {
    await call(group, []).catch((error: unknown) => Promise.reject(callbackFailed(group.key, error)));
  }
  return { rows: rows.finish().name, states: states.finish().name };
}

async function* readGroups<GroupKey, Row, State>(
  { key, input, stateType, groups }: GroupCalls<GroupKey, Row, State>,
  condition: string,
  { workspace, deadline }: OperatorContext,
): AsyncIterable<Group<GroupKey, Row, State>> {
  const struct = (fields: readonly Field[]): DataType => ({ kind: 'struct', fields, nullable: false });
  const shape = new Schema<Group<GroupKey, Row, State>>([
    { name: 'id', type: BIGINT },
    { name: 'key', type: struct(key.fields) },
    { name: 'rows', type: { kind: 'array', element: struct(input.schema.fields), nullable: true } },
    { name: 'indexes', type: { kind: 'array', element: BIGINT, nullable: true } },
    { name: 'state', type: stateType },
    { name: 'due', type: BIGINT },
  ]);
  const keyFields = key.fields.map((field, at) => `${identifier(field.name)} := ${key.names[at]}`);
  const relation = `(SELECT _mr_group AS id, struct_pack(${keyFields.join(', ')}) AS key,
    _mr_rows AS rows, _mr_indexes AS indexes, _mr_state AS state, _mr_due AS due FROM ${groups} WHERE ${condition})`;
  for await (const chunk of rowChunks(shape, relation, workspace)) {
    yield* chunk;
    // A long loop would hold up the lease's renewal and the deadline's timer.
    await new Promise(setImmediate);
    deadline.throwIfPassed();
  }
}

function stateChangeFields(stateType: DataType): Field[] {
  return [
    { name: '_mr_group', type: BIGINT },
    { name: '_mr_is_updated', type: { kind: 'boolean', nullable: false } },
    { name: '_mr_next_state', type: stateType },
    { name: '_mr_next_due', type: BIGINT },
  ];
}

/** Whether an error says nothing against the rows. */
function isFatal(error: unknown): boolean {
  return isRetryable(error) || error instanceof MillraceError || error instanceof UnknownColumnError;
}

function callbackFailed(key: unknown, error: unknown): MillraceError {
  const isOurs = error instanceof MillraceError || isRetryable(error);
  const cause = isOurs ? error : new MillraceError('CALLBACK_FAILED', messageOf(error), { cause: error });
  return located(`step ${STEP}, key ${previewValue(key)}`, cause, 'CALLBACK_FAILED');
}
