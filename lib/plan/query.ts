import { stateLocationOf } from '../engine/checkpoint.ts';
import type { QueryPlan } from '../engine/query-plan.ts';
import { defaultRuntime } from '../runtime/default-runtime.ts';
import { LocalQuery, type StartOptions, type StreamingQuery } from '../runtime/streaming-query.ts';

/** The key of a query's plan. It is not exported from the package: the plan's shape is no public interface. */
export const PLAN: unique symbol = Symbol.for('millrace.plan');

/** A whole pipeline. Pass it to `createHandler`, export it as a module's default for the command line, or `start` it. */
export class Query {
  readonly [PLAN]: QueryPlan;

  constructor(plan: QueryPlan) {
    stateLocationOf(plan);
    this[PLAN] = Object.freeze(plan);
  }

  get name(): string {
    return this[PLAN].name;
  }

  /** Runs the query in this process. */
  start(options: StartOptions = {}): StreamingQuery {
    return new LocalQuery(this[PLAN], options, defaultRuntime());
  }
}
