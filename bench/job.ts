/** What both engines are asked to do. bench/functions/ and bench/spark/driver.py each turn it into a query. */
export type Job = FanOutJob | FileJob;

interface Checkpointed {
  readonly name: string;
  readonly checkpoint: string;
  /** Where the checkpoint is a DynamoDB table. */
  readonly state?: string;
}

/** JSON from Kafka, with a `day` column added, to Parquet partitioned by it, to MySQL and to Kafka. */
export interface FanOutJob extends Checkpointed {
  readonly kind: 'fan-out';
  readonly brokers: string;
  readonly topic: string;
  readonly batchRows: number;
  /** Passes each row through a JavaScript callback. Millrace only. */
  readonly hasCallback: boolean;
  readonly lake: string;
  readonly mysqlUrl: string;
  readonly outputTopic: string;
}

/** All of a folder's files in one batch: partitioned by day, counted by hour and origin, or only converted. */
export interface FileJob extends Checkpointed {
  readonly kind: 'partition' | 'windows' | 'convert';
  readonly from: Files;
  readonly to: Files;
}

export interface Files {
  readonly format: 'json' | 'parquet' | 'orc';
  readonly path: string;
}

/** What an engine reports when a job has no input left. Times of day are in milliseconds since 1970. */
export interface JobReport {
  readonly batchMs: readonly number[];
  readonly firstReadAtMs: number;
  readonly committedAtMs: number;
}
