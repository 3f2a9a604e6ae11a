import { parseDuration } from '../../core/duration.ts';
import { MillraceError } from '../../core/errors.ts';
import { type AggregateSpec, bindAggregation } from './aggregate/bind.ts';
import { bindDeduplication } from './deduplicate.ts';
import type { StatefulStep } from './operator.ts';
import { bindUserState, type UserStateSpec } from './user-state/operator.ts';
import { type Watermark, watermarkOptions } from './watermark.ts';

export function withWatermark(column: string, delay: string, options: unknown = {}): Watermark {
  const delayMs = parseDuration(String(delay));
  if (delayMs < 0) throw new MillraceError('INVALID_OPTION', `withWatermark: the delay cannot be negative: ${delay}.`);
  return { ...watermarkOptions.parse(options), name: 'withWatermark', column, delayMs };
}

export function aggregate(spec: AggregateSpec): StatefulStep {
  return { name: 'aggregate', bindState: (input, { workspace }) => bindAggregation(spec, input, workspace) };
}

/** With no columns, all of them are compared. */
export function dropDuplicates(columns: readonly string[]): StatefulStep {
  const name = 'dropDuplicates';
  return { name, bindState: async (input) => bindDeduplication(name, columns, input) };
}

export function dropDuplicatesWithinWatermark(columns: readonly string[]): StatefulStep {
  const name = 'dropDuplicatesWithinWatermark';
  return { name, bindState: async (input) => bindDeduplication(name, columns, input) };
}

export function flatMapGroupsWithState<Key, Row, State>(spec: UserStateSpec<Key, Row, State>): StatefulStep {
  return { name: 'flatMapGroupsWithState', bindState: async (input) => bindUserState(spec, input) };
}
