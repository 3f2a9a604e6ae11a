import * as z from 'zod';
import { declareOptions, schemaOption } from '../core/options.ts';
import type { Schema } from '../core/schema.ts';
import type { AnyRow } from '../core/types.ts';
import { invalidPlan } from '../operators/stateful/operator.ts';
import * as steps from '../operators/stateful/steps.ts';
import type { GroupCallback } from '../operators/stateful/user-state/calls.ts';
import type { CountWindow, WindowSpec } from '../operators/stateful/windows.ts';
import type { PlanStep } from '../operators/transform.ts';
import { type Aggregate, type AggregateValue, agg, type Gives } from './agg.ts';
import type { Stream } from './stream.ts';
import type { ColumnOf, Simplify } from './transformable.ts';

/** A column, or a window. After a windowed aggregation, a window can be on `'window'`. */
export type GroupItem<Row> =
  ColumnOf<Row> | WindowSpec<ColumnOf<Row> | (Row extends { window_end: Date } ? 'window' : never)>;

type KeyOf<Row, Items> = Simplify<Pick<Row, Extract<Items, keyof Row>>>;
type Bounds<Items> = [Exclude<Items, string | CountWindow>] extends [never]
  ? unknown
  : { window_start: Date; window_end: Date };
type Aggregated<Row, Items, Aggregates> = string extends keyof Aggregates
  ? AnyRow
  : Simplify<
      Bounds<Items> &
        KeyOf<Row, Items> & {
          -readonly [Name in keyof Aggregates]: AggregateValue<
            Row,
            Aggregates[Name],
            [Items] extends [never] ? null : never
          >;
        }
    >;

export interface StateOptions<State, Out> {
  /** The columns of a key's state. Changing them against stored state is refused. */
  readonly state: Schema<State>;
  /** The columns of the rows that the callback returns. */
  readonly output: Schema<Out>;
  /** The clock that timeouts run on. `eventTime` needs a watermark, and leaves out the rows behind it. */
  readonly timeout?: 'processingTime' | 'eventTime';
}

const stateOptions = declareOptions('flatMapGroupsWithState', {
  state: schemaOption.describe("Give the schema of a key's state."),
  output: schemaOption.describe('Give the schema of the rows that the callback returns.'),
  timeout: z.enum(['processingTime', 'eventTime']).optional(),
});

/** A stream divided into groups, as `groupBy` returns it. */
export class GroupedStream<Row, Items> {
  readonly #groupBy: readonly string[];
  readonly #window: WindowSpec | undefined;
  readonly #with: <Out>(step: PlanStep) => Stream<Out>;

  constructor(items: readonly (string | WindowSpec)[], withStep: <Out>(step: PlanStep) => Stream<Out>) {
    const [window, ...others] = items.filter((item) => typeof item !== 'string');
    if (items.some((item) => typeof item !== 'string' && typeof item?.kind !== 'string')) {
      throw invalidPlan("groupBy takes columns' names and a window, each as an argument of its own.");
    }
    if (others.length > 0) throw invalidPlan('groupBy takes one window. For two, aggregate twice in append mode.');
    this.#groupBy = items.filter((item) => typeof item === 'string');
    this.#window = window;
    this.#with = withStep;
  }

  /**
   * Aggregates each group across batches: `agg({ n: agg.count(), seconds: 'sum(delay * 60)' })`. The columns are
   * `window_start` and `window_end` for a window on time, then the keys, then these. Rows are sorted by the same.
   */
  agg<Aggregates extends Readonly<Record<string, string | Aggregate<Gives, ColumnOf<Row>>>>>(
    aggregates: Aggregates,
  ): Stream<Aggregated<Row, Items, Aggregates>> {
    return this.#with(steps.aggregate({ groupBy: this.#groupBy, window: this.#window, agg: { ...aggregates } }));
  }

  /** Counts each group's rows, in the column `count`. */
  count(): Stream<Aggregated<Row, Items, { count: Aggregate<'count', never> }>> {
    return this.agg({ count: agg.count() });
  }

  /**
   * Keeps a state of your own for each key. The callback gets a key's rows of one batch, in the order read, or none when
   * its timeout has passed, and returns any number of rows. If it throws, those rows are bad records and the state stays
   * as it was; a `RetryableError` fails the batch instead. It may run again for a batch, and only one run's result counts.
   */
  flatMapGroupsWithState<State, Out>(
    options: StateOptions<State, Out>,
    callback: GroupCallback<KeyOf<Row, Items>, Row, NoInfer<State>, NoInfer<Out>>,
  ): Stream<Out> {
    if (this.#window) throw invalidPlan('flatMapGroupsWithState groups by columns only. Use its timeouts for windows.');
    return this.#with(
      steps.flatMapGroupsWithState({ ...stateOptions.parse(options), groupBy: this.#groupBy, callback }),
    );
  }
}
