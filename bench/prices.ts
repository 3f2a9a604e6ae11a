/** US dollars in us-east-1. They are second-hand: check them against AWS's price lists before you rely on them. */
import type { Usage } from './aws-meter.ts';

export const HOURS_A_MONTH = 730;

const LAMBDA_X86_GB_SECOND = 0.0000166667;
const LAMBDA_REQUEST = 0.2 / 1e6;
const DYNAMODB_WRITE_UNIT = 0.625 / 1e6;
const DYNAMODB_READ_UNIT = 0.125 / 1e6;
const S3_PUT = 0.005 / 1000;
const S3_GET = 0.0004 / 1000;

/** The smallest streaming job: two G.025X workers of a quarter DPU each. */
export const GLUE_A_MONTH = 2 * 0.25 * 0.44 * HOURS_A_MONTH;
/** The smallest application: one KPU, and one for orchestration. Storage is extra. */
export const FLINK_A_MONTH = 2 * 0.11 * HOURS_A_MONTH;

export interface Bill {
  readonly lambda: number;
  readonly dynamodb: number;
  readonly s3: number;
  readonly total: number;
}

/** What one invocation costs. */
export function billFor(memoryMb: number, durationMs: number, usage: Usage): Bill {
  const lambda = LAMBDA_REQUEST + (memoryMb / 1024) * (durationMs / 1000) * LAMBDA_X86_GB_SECOND;
  const dynamodb = usage.writeUnits * DYNAMODB_WRITE_UNIT + usage.readUnits * DYNAMODB_READ_UNIT;
  const s3 = usage.s3Puts * S3_PUT + usage.s3Gets * S3_GET;
  return { lambda, dynamodb, s3, total: lambda + dynamodb + s3 };
}
