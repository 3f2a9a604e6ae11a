import * as z from 'zod';
import type { ConnectorFactory } from '../../../contracts/provider.ts';
import type { Sink } from '../../../contracts/sink.ts';
import { isRecord } from '../../../core/json.ts';
import { declareOptions } from '../../../core/options.ts';
import { FileSink } from './file-sink.ts';
import { FILE_SINK_FORMATS, type FileSinkFormat, type FileSinkOptions, parseSettings, SPECS } from './options.ts';

export { FILE_SINK_FORMATS, type FileSinkFormat, type FileSinkOptions } from './options.ts';

const formatOption = declareOptions('file sink', {
  format: z.enum(FILE_SINK_FORMATS).describe(`Give one of ${FILE_SINK_FORMATS.join(', ')}.`),
});

/**
 * Makes a sink that adds Parquet, JSON lines, CSV, text or ORC files to an S3 prefix or a folder, exactly once.
 * A plain listing, as Athena, DuckDB and Spark make, never shows a row twice or a partial file.
 *
 * @example
 * fileSink({ name: 'lake', path: 's3://shop-lake/orders', format: 'parquet', partitionBy: ['day'] })
 */
export function fileSink(options: FileSinkOptions): Sink {
  const entries = Object.entries(isRecord(options) ? options : {});
  const isFormat = ([name]: readonly [string, unknown]): boolean => formatOption.canonicalName(name) !== undefined;
  const { format } = formatOption.parse(Object.fromEntries(entries.filter(isFormat)));
  return new FileSink(parseSettings(format, Object.fromEntries(entries.filter((entry) => !isFormat(entry)))));
}

/** The sink of the provider that is named after `format`. */
export function fileSinkFactory(format: FileSinkFormat): ConnectorFactory<Sink> {
  return { options: SPECS[format], create: (options) => new FileSink(parseSettings(format, options)) };
}
