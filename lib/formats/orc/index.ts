export type { OrcCompression } from './compression.ts';
export { type OrcFile, type OrcReadOptions, type OrcStripe, openOrc } from './read/file.ts';
export type { OrcInput } from './read/tail.ts';
export { type OrcWriteOptions, OrcWriter } from './write/file.ts';
