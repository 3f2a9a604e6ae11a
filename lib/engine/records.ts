import * as z from 'zod';
import { opaqueJson, storedFormat } from '../core/stored.ts';
import { layoutShape } from './layout.ts';
import { batchRecordShape } from './progress.ts';

const fileNames = z.array(z.string()).readonly();

const identity = {
  queryId: z.string(),
  layout: layoutShape,
  /** What the state was built by. Absent for a stateless query. */
  stateSignature: z.string().optional(),
  paused: z.boolean().optional(),
  /** In the query's record, where every lane starts. In a lane's, the end of its last committed batch. */
  offset: opaqueJson,
};

const queryShape = z.object(identity);

const planShape = z.object({
  /** Absent in a batch with no data, which only moves state on. */
  range: z.object({ end: opaqueJson, detail: opaqueJson.optional(), keep: fileNames }).optional(),
  more: z.boolean(),
  lag: z.number().optional(),
  batchTimeMs: z.number(),
  /** The sinks that were declared when it was planned. */
  sinks: z.array(z.string()),
  attempts: z.int(),
  lastError: z.object({ code: z.string(), message: z.string(), atMs: z.number() }).optional(),
});

const laneShape = z.object({
  ...identity,
  /** The pending batch's id, or the next one's. */
  batchId: z.int(),
  /** The lane files that `offset` refers to. */
  keep: fileNames,
  /** Holds the watermarks too, so that a pending batch has the same ones in every attempt. */
  state: z.object({ value: opaqueJson, keep: fileNames }).optional(),
  pending: planShape.optional(),
  lease: z.object({ token: z.string(), untilMs: z.number() }).optional(),
  /** The last few batches, oldest first. */
  recent: z.array(batchRecordShape),
});

/** Written once, when the checkpoint is created. A lane copies it, so that a batch needs to read the lane only. */
export type QueryRecord = z.output<typeof queryShape>;
export type LaneRecord = z.output<typeof laneShape>;
export type BatchPlan = z.output<typeof planShape>;

export const queryFormat = storedFormat('query checkpoint', 1, queryShape);
export const laneFormat = storedFormat('lane checkpoint', 1, laneShape);

export function referencedFiles(record: LaneRecord): string[] {
  return [...record.keep, ...(record.state?.keep ?? [])];
}
