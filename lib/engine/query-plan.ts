import * as z from 'zod';
import type { Deferred } from '../contracts/provider.ts';
import type { Sink } from '../contracts/sink.ts';
import type { Source } from '../contracts/source.ts';
import type { Step } from '../contracts/step.ts';
import type { StoredFrame, Workspace } from '../contracts/workspace.ts';
import { declareOptions, nameOption, type OptionsOut } from '../core/options.ts';
import type { PlanStep } from '../operators/transform.ts';

export type SourceRef = Source<unknown> | Deferred<Source<unknown>>;
export type SinkRef = Sink<unknown> | Deferred<Sink<unknown>>;

export const querySettings = declareOptions(
  'writeStream',
  {
    name: nameOption.describe('Identifies the query in its checkpoint. Under a new name it starts afresh.'),
    checkpointLocation: z.string().min(1).describe('`dynamodb://TABLE`, or a folder, which holds the state too.'),
    stateLocation: z
      .string()
      .min(1)
      .optional()
      .describe('`s3://BUCKET/PREFIX` or a folder, for what outgrows the checkpoint item. Required with DynamoDB.'),
    outputMode: z.enum(['append', 'update', 'complete']).default('append').describe("Spark's output mode."),
    maxBatchesPerInvocation: z
      .int()
      .positive()
      .default(10)
      .describe('How many batches a scheduled invocation may run when limits keep cutting them short.'),
    maxBadRecordRatio: z
      .number()
      .min(0)
      .max(1)
      .default(0.5)
      .describe('A batch of 1,000 records or more fails when a larger share of them would be dead letters.'),
    partitionAligned: z
      .boolean()
      .default(false)
      .describe(
        'Declares that all rows of a state key come from one partition, so that a stateful query can have many lanes.',
      ),
  },
  { aliases: { queryName: 'name' }, paths: ['checkpointLocation', 'stateLocation'] },
);

export type QuerySettings = OptionsOut<typeof querySettings>;

/** All that the builder or a YAML file says of a query. Making one does no I/O. */
export interface QueryPlan extends QuerySettings {
  readonly source: SourceRef;
  readonly steps: readonly PlanStep[];
  /** The sinks that every batch goes to, each with stateless steps of its own. */
  readonly outputs: readonly { readonly sink: SinkRef; readonly steps: readonly Step[] }[];
  readonly foreachBatch?: (batch: LiveBatch, batchId: number) => void | Promise<void>;
  readonly deadLetters?: SinkRef;
  readonly lateRows?: SinkRef;
  /** Set for a one-off write, whose single batch is the whole result. */
  readonly saveMode?: 'append' | 'overwrite';
}

/** The engine's side of the batch that `foreachBatch` gets. Each is computed once, when first needed. */
export interface LiveBatch {
  readonly workspace: Workspace;
  frame(): Promise<StoredFrame>;
  derive(step: Step): LiveBatch;
  writeTo(sink: SinkRef): Promise<void>;
}

export async function loadSource(ref: SourceRef): Promise<Source<unknown>> {
  return 'latestOffset' in ref ? ref : ref.load('source');
}

export async function loadSink(ref: SinkRef): Promise<Sink<unknown>> {
  return 'addBatch' in ref ? ref : ref.load('sink');
}
