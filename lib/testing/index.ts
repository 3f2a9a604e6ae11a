export type { ConformanceCase } from './conformance/case.ts';
export { type CheckpointStoreFixture, checkpointStoreConformance } from './conformance/checkpoint-store.ts';
export { sinkConformance } from './conformance/sink.ts';
export type { SinkFixture } from './conformance/sink-trial.ts';
export { sourceConformance } from './conformance/source.ts';
export type { SourceFixture } from './conformance/source-trial.ts';
export { type KafkaEventOptions, type KafkaEventRecord, kafkaEvent, s3Event, scheduleEvent } from './events.ts';
export type { CrashPoint, Script } from './scenario/script.ts';
export { type TestStreamOptions, testStream } from './scenario/test-stream.ts';
