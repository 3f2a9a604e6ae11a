export { type KafkaEventOptions, type KafkaEventRecord, kafkaEvent, s3Event, scheduleEvent } from './events.ts';
export type { CrashPoint, Script } from './scenario/script.ts';
export { type TestStreamOptions, testStream } from './scenario/test-stream.ts';
