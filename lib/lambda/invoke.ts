import type { Clock } from '../core/clock.ts';
import { Deadline } from '../core/deadline.ts';
import type { Engine, RunResult } from '../engine/engine.ts';
import type { BatchProgress } from '../engine/progress.ts';
import { decodeEvent } from './events.ts';

/** Work stops this long before Lambda would kill it, to free the lane and report why. */
const MAX_RESERVE_MS = 2000;
const RESERVE_SHARE = 0.1;

/** The part of Lambda's context that a handler uses. */
export interface LambdaContext {
  getRemainingTimeInMillis(): number;
}

export interface HandlerResult {
  /** `committed` when a batch ran. Otherwise why none did: no input, another invocation at work, or an operator. */
  readonly status: 'committed' | 'idle' | 'busy' | 'paused';
  /** Whether a limit left input for the next invocation. */
  readonly more: boolean;
  readonly batches: readonly BatchProgress[];
}

/** One invocation. Without a context it is a local run: it has no deadline, and waits for a taken lane. */
export async function invoke(
  engine: Engine,
  event: unknown,
  call: {
    readonly context?: LambdaContext;
    readonly clock: Clock;
    readonly onBatch?: (progress: BatchProgress) => void;
  },
): Promise<RunResult> {
  const { context, clock, onBatch } = call;
  const remainingMs = context?.getRemainingTimeInMillis() ?? Number.POSITIVE_INFINITY;
  const deadline = new Deadline(
    clock,
    clock.nowMs() + remainingMs - Math.min(MAX_RESERVE_MS, remainingMs * RESERVE_SHARE),
  );
  const decoded = decodeEvent(event);
  if (decoded.kind === 'records') return engine.push(decoded.records, { deadline, onBatch });
  return engine.tick({ deadline, onBatch, shard: decoded.shard, waitsForLane: context === undefined });
}
