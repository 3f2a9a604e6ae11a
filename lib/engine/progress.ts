import * as z from 'zod';

/** What one committed batch did. Times are in milliseconds. */
export interface BatchRecord {
  readonly batchId: number;
  /** When the batch was planned. */
  readonly batchTimeMs: number;
  readonly attempts: number;
  /** Records read, with those that could not be decoded. */
  readonly inputRows: number;
  /** Rows after the plan's steps. */
  readonly outputRows: number;
  readonly deadLetters: number;
  /** What the source still held after this batch, where it can tell: records, or files. */
  readonly lag?: number;
  /** From planning to the start of the commit, in the attempt that committed. */
  readonly durationMs: number;
  /** The part of it that went to reading and transforming. */
  readonly computeMs: number;
  readonly sinks: readonly { readonly name: string; readonly rows: number; readonly durationMs: number }[];
  readonly state?: {
    readonly rows: number;
    readonly sizeBytes: number;
    readonly lateRows: number;
    readonly watermarkMs?: number;
  };
}

export interface BatchProgress extends BatchRecord {
  readonly query: string;
  readonly queryId: string;
  readonly lane: string;
}

export const stateMetricsShape = z.object({
  rows: z.number(),
  sizeBytes: z.number(),
  lateRows: z.number(),
  watermarkMs: z.number().optional(),
});

export const batchRecordShape: z.ZodType<BatchRecord> = z.object({
  batchId: z.int(),
  batchTimeMs: z.number(),
  attempts: z.int(),
  inputRows: z.number(),
  outputRows: z.number(),
  deadLetters: z.number(),
  lag: z.number().optional(),
  durationMs: z.number(),
  computeMs: z.number(),
  sinks: z.array(z.object({ name: z.string(), rows: z.number(), durationMs: z.number() })),
  state: stateMetricsShape.optional(),
});
