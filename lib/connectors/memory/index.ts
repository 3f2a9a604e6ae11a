import type { Provider } from '../../contracts/provider.ts';
import { Schema } from '../../core/schema.ts';
import { memorySink, sinkOptions } from './sink.ts';
import { memorySource, providedSourceOptions } from './source.ts';

export { type MemoryBatch, type MemorySink, type MemorySinkOptions, memorySink } from './sink.ts';
export { type MemorySource, type MemorySourceOptions, memorySource } from './source.ts';

/** `format('memory')`. */
export const memoryProvider: Provider = {
  name: 'memory',
  source: {
    options: providedSourceOptions,
    create(options) {
      const { schema, ...rest } = providedSourceOptions.parse(options);
      return memorySource(new Schema(schema.fields), rest);
    },
  },
  sink: { options: sinkOptions, create: (options) => memorySink(options) },
};
