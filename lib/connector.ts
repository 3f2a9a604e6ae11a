export { z } from 'zod';
export type { BadRecord, Origin } from './contracts/bad-record.ts';
export type { CheckpointItem, CheckpointStore } from './contracts/checkpoint-store.ts';
export type { Environment } from './contracts/environment.ts';
export type { ObjectBody, ObjectContent, ObjectInfo, ObjectStore } from './contracts/object-store.ts';
export type { ConnectorFactory, Provider } from './contracts/provider.ts';
export type {
  OutputMode,
  RefusedRow,
  Sink,
  SinkBatch,
  SinkCapabilities,
  SinkContext,
  WriteContext,
  WriteResult,
} from './contracts/sink.ts';
export type {
  BatchBuilder,
  LaneContext,
  LaneFiles,
  NextBatch,
  OffsetRange,
  PlanContext,
  SeekTarget,
  Source,
  SourceContext,
  SourceRecord,
} from './contracts/source.ts';
export type { StaticTable } from './contracts/static-table.ts';
export type { Workspace } from './contracts/workspace.ts';
export type { Json } from './core/json.ts';
export {
  declareOptions,
  durationOption,
  nameOption,
  type OptionSpec,
  type OptionsIn,
  type OptionsOut,
  schemaOption,
  secretOption,
} from './core/options.ts';
export { valueToJson } from './core/value-text.ts';
