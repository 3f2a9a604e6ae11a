export { type ColumnType, schema, t } from './core/column-type.ts';
export { type ErrorCode, MillraceError, RetryableError } from './core/errors.ts';
export type { RowOf, Schema } from './core/schema.ts';
export { type Secret, secret } from './core/secret.ts';
export { timestampFromMicros, timestampToMicros } from './core/time.ts';
export type { AnyRow } from './core/types.ts';
export type { DeadLetter } from './engine/dead-letters.ts';
export type { BatchProgress } from './engine/progress.ts';
export type { GroupState } from './operators/stateful/user-state/group-state.ts';
export type { WatermarkOptions } from './operators/stateful/watermark.ts';
export { countWindow, processingTimeWindow, sessionWindow, window } from './operators/stateful/windows.ts';
export { agg } from './plan/agg.ts';
export type { Batch } from './plan/batch.ts';
export type { GroupedStream } from './plan/grouped-stream.ts';
export type { WriteOptions } from './plan/one-off-writer.ts';
export type { Query } from './plan/query.ts';
export { readStream, type Stream } from './plan/stream.ts';
export type { WriteStreamOptions } from './plan/stream-writer.ts';
export { type Format, format } from './providers/format.ts';
export {
  awaitAnyTermination,
  type StartOptions,
  type StreamingQuery,
  type Trigger,
} from './runtime/streaming-query.ts';
