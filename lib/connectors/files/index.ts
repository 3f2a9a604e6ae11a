export { type FileSinkOptions, fileSink } from './sink/index.ts';
export { type FileSourceOptions, type FileTableOptions, fileSource, fileTable } from './source/index.ts';
