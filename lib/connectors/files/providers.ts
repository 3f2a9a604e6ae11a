import type { Provider } from '../../contracts/provider.ts';
import { FILE_SINK_FORMATS, fileSinkFactory } from './sink/index.ts';
import { FILE_SOURCE_FORMATS, fileSourceFactory, fileTableFactory } from './source/index.ts';

/** A provider for each file format, under the format's name. */
export const fileProviders: readonly Provider[] = FILE_SOURCE_FORMATS.map((name) => {
  const written = FILE_SINK_FORMATS.find((format) => format === name);
  return {
    name,
    source: fileSourceFactory(name),
    table: fileTableFactory(name),
    sink: written && fileSinkFactory(written),
  };
});
