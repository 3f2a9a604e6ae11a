import * as z from 'zod';
import type { MillraceError } from '../core/errors.ts';
import { opaqueJson, storedFormat } from '../core/stored.ts';
import { layoutShape } from './layout.ts';
import { batchRecordShape } from './progress.ts';

const MAX_ERROR_LENGTH = 2000;

const fileNames = z.array(z.string()).readonly();

const failureShape = z.object({ code: z.string(), message: z.string(), atMs: z.number() });

const identity = {
  queryId: z.string(),
  layout: layoutShape,
  /** What the state was built by. Absent for a stateless query. */
  stateSignature: z.string().optional(),
  paused: z.boolean().optional(),
  /** In the query's record, where every lane starts. In a lane's, the end of its last committed batch. */
  offset: opaqueJson,
  /**
   * Holds the watermarks too, so that a pending batch has the same ones in every attempt. The query's record has state
   * only when a migration carried it over.
   */
  state: z.object({ value: opaqueJson, keep: fileNames }).optional(),
  /** Set while the lanes are drained for another layout. The migration ends when the query's record has this queryId. */
  migration: z.object({ queryId: z.string(), layout: layoutShape }).optional(),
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
  /** The sinks that `foreachBatch` began to write in attempts that failed. */
  callbackSinks: z.array(z.string()).optional(),
  attempts: z.int(),
  lastError: failureShape.optional(),
});

const repairShape = z.object({
  action: z.enum(['skip', 'reset']),
  atMs: z.number(),
  /** The batch that was given up, or else the first after the repair. */
  batchId: z.int(),
  summary: z.string(),
  /** In the state location. It has the lane's record from before, and the files of a batch that was given up. */
  folder: z.string(),
});

const laneShape = z.object({
  ...identity,
  /** The pending batch's id, or the next one's. */
  batchId: z.int(),
  /** The lane files that `offset` refers to. */
  keep: fileNames,
  pending: planShape.optional(),
  lease: z.object({ token: z.string(), untilMs: z.number() }).optional(),
  /** The last few batches, oldest first. */
  recent: z.array(batchRecordShape),
  /** Why the lane cannot start an attempt, and since when. */
  failure: failureShape.optional(),
  /** The last few, oldest first. */
  repairs: z.array(repairShape).optional(),
  /** A batch was given up. The next runs even with no input, so that each sink settles what it holds of that one. */
  owesBatch: z.boolean().optional(),
  /** The item only reserves the lane, which starts from the query's record as that is then. */
  vacant: z.boolean().optional(),
});

/** Written when the checkpoint is created, and by operators. A lane copies it, so that a batch reads the lane only. */
export type QueryRecord = z.output<typeof queryShape>;
export type LaneRecord = z.output<typeof laneShape>;
export type BatchPlan = z.output<typeof planShape>;
export type Failure = z.output<typeof failureShape>;
export type Repair = z.output<typeof repairShape>;

export const queryFormat = storedFormat('query checkpoint', 1, queryShape);
export const laneFormat = storedFormat('lane checkpoint', 1, laneShape);

export function firstRecord(query: QueryRecord): LaneRecord {
  return { ...query, batchId: 0, keep: [], recent: [] };
}

/** False for an item that only reserves its lane, or that a finished migration left behind. */
export function isInUse(lane: LaneRecord, query: QueryRecord | undefined): boolean {
  return !lane.vacant && (!lane.migration || lane.queryId === query?.queryId);
}

/** Whether the lane has a batch to run, whatever the source holds. */
export function isUnsettled({ pending, owesBatch }: LaneRecord): boolean {
  return pending !== undefined || owesBatch === true;
}

export function isLeased({ lease }: LaneRecord, nowMs: number): boolean {
  return lease !== undefined && lease.untilMs > nowMs;
}

export function failureOf({ code, message }: MillraceError, atMs: number): Failure {
  return { code, message: message.slice(0, MAX_ERROR_LENGTH), atMs };
}

export function referencedFiles(record: LaneRecord): string[] {
  return [...record.keep, ...(record.state?.keep ?? [])];
}
