import type { Workspace } from '../../../contracts/workspace.ts';
import { fieldsToDdl } from '../../../core/types.ts';
import { bindKey, type Key } from '../columns.ts';
import type { Operator, Upstream } from '../operator.ts';
import type { StateView } from '../state/view.ts';
import type { WindowSpec } from '../windows.ts';
import { Aggregates } from './aggregates.ts';
import { byCount } from './counts.ts';
import { byKey, byProcessingTime, byTimeWindow } from './fixed-groups.ts';
import type { Grouping } from './grouping.ts';
import { type AggregateExpression, bindResults } from './results.ts';
import { bySession } from './sessions.ts';

export interface AggregateSpec {
  readonly groupBy: readonly string[];
  readonly window?: WindowSpec;
  /** The output's columns, by name. */
  readonly agg: Readonly<Record<string, string | AggregateExpression>>;
}

export async function bindAggregation(spec: AggregateSpec, input: Upstream, workspace: Workspace): Promise<Operator> {
  const key = bindKey(spec.groupBy, input.schema);
  const grouping = groupingOf(spec.window, key, input);
  const aggregates = new Aggregates(input.schema);
  const results = await bindResults(spec.agg, grouping.columns, aggregates, workspace);
  const { layout, clock, isLate, requiredTime, eventTime, isSequential } = grouping;
  const groups = [fieldsToDdl(key.fields), grouping.text].filter((part) => part !== '').join(', ');
  // Complete mode cannot give out groups that another mode has let go.
  const keepsAll = input.outputMode === 'complete' ? ' in complete mode' : '';
  return {
    name: 'aggregate',
    schema: results.schema,
    keys: isSequential ? undefined : grouping.columns.fields.map((field) => field.name),
    signature: `groupBy(${groups}).agg(${aggregates.signature})${keepsAll}`,
    layout: { ...layout, values: [...layout.values, ...aggregates.values] },
    clock,
    followsWatermark: clock === 'watermark',
    isLate,
    requiredTime,
    eventTime,
    async run(frame, state, context) {
      const rows = await aggregates.rows(frame, context, isSequential);
      const { name: merged } = await context.workspace.createTable(grouping.merge(rows, aggregates, state, context));
      return {
        output: results.frame(givenOut(merged, state, input), grouping.order, context.batchTimeMs),
        changes: grouping.changes?.(merged) ?? merged,
      };
    },
  };
}

function groupingOf(window: WindowSpec | undefined, key: Key, input: Upstream): Grouping {
  switch (window?.kind) {
    case undefined:
      return byKey(key, input);
    case 'time':
      return byTimeWindow(window, key, input);
    case 'processingTime':
      return byProcessingTime(window, key, input);
    case 'session':
      return bySession(window, key, input);
    case 'count':
      return byCount(window, key, input);
  }
}

function givenOut(merged: string, state: StateView, { outputMode, isOneOff }: Upstream): string {
  if (isOneOff) return merged;
  if (outputMode === 'complete') return state.after(merged);
  return `(FROM ${merged} WHERE ${outputMode === 'append' ? '_mr_closed' : '_mr_touched'})`;
}
