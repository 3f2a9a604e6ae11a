import type { BoundStep } from '../contracts/step.ts';
import { closeSteps } from '../operators/run-steps.ts';
import type { Checkpoint } from './checkpoint.ts';
import { OpenSinks } from './open-sinks.ts';
import { closePipeline, type Pipeline } from './pipeline.ts';

/** What a process keeps for a query between batches. */
export class Session {
  readonly pipeline: Pipeline;
  readonly checkpoint: Checkpoint;
  readonly openSinks = new OpenSinks();
  readonly #heldSteps = new Map<string, readonly BoundStep[]>();

  constructor(pipeline: Pipeline, checkpoint: Checkpoint) {
    this.pipeline = pipeline;
    this.checkpoint = checkpoint;
  }

  /** Keeps the steps of a lane's last `foreachBatch` open until the next one's are, so that a join's table stays cached. */
  holdSteps(lane: string, steps: readonly BoundStep[]): Promise<void> {
    const previous = this.#heldSteps.get(lane) ?? [];
    this.#heldSteps.set(lane, steps);
    return closeSteps(previous);
  }

  async close(): Promise<void> {
    await closeSteps([...this.#heldSteps.values()].flat());
    await closePipeline(this.pipeline);
    await this.openSinks.close();
  }
}
