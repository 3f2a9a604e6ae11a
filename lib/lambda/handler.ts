import { once } from '../core/settle.ts';
import { Engine } from '../engine/engine.ts';
import { PLAN, type Query } from '../plan/query.ts';
import { defaultRuntime } from '../runtime/default-runtime.ts';
import { type HandlerResult, invoke, type LambdaContext } from './invoke.ts';
import { Telemetry } from './telemetry.ts';

export interface Handler {
  (event?: unknown, context?: LambdaContext): Promise<HandlerResult>;
  /** Closes the connections that warm calls reuse. Lambda never needs this; a test or a script does. */
  close(): Promise<void>;
}

/**
 * Makes a Lambda handler that runs a query: on a schedule, an S3 notification, or an MSK or self-managed Kafka trigger.
 * It throws when a batch fails, so that Lambda retries, and stops shortly before the function's timeout.
 * Give it a function to load the query at the first call, as for a YAML file.
 */
export function createHandler(query: Query | (() => Query | Promise<Query>)): Handler {
  const telemetry = new Telemetry();
  const runtime = defaultRuntime((message) => telemetry.warn(message));
  let engine: Engine | undefined;
  const load = once(async () => (typeof query === 'function' ? query() : query));

  async function handler(event?: unknown, context?: LambdaContext): Promise<HandlerResult> {
    const { name, [PLAN]: plan } = await load();
    engine ??= new Engine(plan, runtime);
    try {
      const result = await invoke(engine, event, {
        context,
        clock: runtime.clock,
        onBatch: (batch) => telemetry.batch(batch),
      });
      telemetry.finished(name, result);
      return result;
    } catch (error) {
      telemetry.failed(name, error);
      throw error;
    }
  }

  return Object.assign(handler, { close: async () => engine?.close() });
}
