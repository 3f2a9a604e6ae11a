export { type ForeachSinkOptions, type ForeachTarget, type ForeachWriter, foreachSink } from './foreach-sink.ts';
export { type DataWriter, type EpochContext, type WriteProtocol, writerSink } from './writer-sink.ts';
