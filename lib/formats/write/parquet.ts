import { identifier } from '../../batch/sql.ts';
import type { DataType, Field } from '../../core/types.ts';
import { copyWriter } from './copy.ts';
import type { FileEncoder } from './encoder.ts';

export type ParquetCompression = 'none' | 'snappy' | 'gzip' | 'zstd' | 'lz4_raw' | 'brotli';

export function parquetEncoder(fields: readonly Field[], compression: ParquetCompression): FileEncoder {
  return {
    extension: '.parquet',
    ...copyWriter({
      options: `FORMAT parquet, COMPRESSION ${compression === 'none' ? 'uncompressed' : compression}`,
      width: leafCount({ kind: 'struct', fields, nullable: false }),
      selectList: () => fields.map(({ name }) => identifier(name)).join(', '),
    }),
  };
}

function leafCount(type: DataType): number {
  if (type.kind === 'struct') return type.fields.reduce((sum, field) => sum + leafCount(field.type), 0);
  if (type.kind === 'map') return leafCount(type.key) + leafCount(type.value);
  return type.kind === 'array' ? leafCount(type.element) : 1;
}
