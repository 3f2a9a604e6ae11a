import type { Query } from 'millrace';
import { createHandler, type Handler, type HandlerResult, type LambdaContext } from 'millrace/lambda';
import type { Job } from '../job.ts';

/** A handler whose event is a job, so that one warm process can run the same query again on fresh sinks. */
export function perJob<J extends Job>(
  queryFor: (job: J) => Query,
): (job: J, context: LambdaContext) => Promise<HandlerResult> {
  let current: { readonly name: string; readonly handler: Handler } | undefined;
  return async (job, context) => {
    if (current?.name !== job.name) {
      await current?.handler.close();
      current = { name: job.name, handler: createHandler(queryFor(job)) };
    }
    return current.handler({}, context);
  };
}

/** One batch an invocation, so that each is timed with all that an invocation costs. */
export function settingsOf({ name, checkpoint, state }: Job): {
  name: string;
  checkpointLocation: string;
  stateLocation: string | undefined;
  maxBatchesPerInvocation: number;
} {
  return { name, checkpointLocation: checkpoint, stateLocation: state, maxBatchesPerInvocation: 1 };
}
