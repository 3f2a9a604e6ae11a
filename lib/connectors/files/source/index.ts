import type { ConnectorFactory } from '../../../contracts/provider.ts';
import type { Source } from '../../../contracts/source.ts';
import type { StaticTable } from '../../../contracts/static-table.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { OptionsIn } from '../../../core/options.ts';
import type { Schema } from '../../../core/schema.ts';
import type { AnyRow } from '../../../core/types.ts';
import { FORMAT_NAMES, type FormatName } from '../../../formats/read/formats.ts';
import { FileSet } from './file-set.ts';
import { FileSource } from './file-source.ts';
import {
  optionsOfFormat,
  parseSourceOptions,
  parseTableOptions,
  type sourceOptions,
  type tableOptions,
} from './options.ts';

export const FILE_SOURCE_FORMATS: readonly FormatName[] = FORMAT_NAMES;

export type FileSourceOptions = OptionsIn<typeof sourceOptions>;
export type FileTableOptions = OptionsIn<typeof tableOptions>;

/**
 * Reads each file that appears under a path once, oldest first. A file must appear whole: upload it to S3, or write it
 * under a hidden name and rename it.
 *
 * ```ts
 * import { schema, t } from 'millrace';
 * import { fileSource } from 'millrace/files';
 *
 * const Sale = schema({ id: t.bigint(), amount: t.decimal(12, 2) });
 * export const sales = fileSource({ path: 's3://shop/sales', format: 'csv', header: true, schema: Sale });
 * ```
 */
export function fileSource<Row>(options: FileSourceOptions & { readonly schema: Schema<Row> }): Source<Row>;
export function fileSource(
  options: FileSourceOptions & { readonly format: 'text'; readonly schema?: undefined },
): Source<{ value: string }>;
export function fileSource(options: FileSourceOptions): Source<AnyRow>;
export function fileSource(options: FileSourceOptions): Source<unknown> {
  return sourceFrom(options);
}

/** Makes the source of one format from options as a user typed them. */
export function fileSourceFactory(format: FormatName): ConnectorFactory<Source> {
  return factoryOf(format, 'source', sourceFrom);
}

function factoryOf<T>(
  format: FormatName,
  role: 'source' | 'table',
  make: (options: unknown) => T,
): ConnectorFactory<T> {
  const options = optionsOfFormat(format, role);
  return {
    options,
    create(given) {
      // This pass refuses the options of other formats, by name.
      options.parse(given);
      return make({ ...given, format });
    },
  };
}

function sourceFrom(options: unknown): Source<AnyRow>;
function sourceFrom(options: unknown): Source<unknown> {
  return new FileSource(parseSourceOptions(options));
}

/** All the files under a path as one table, to join a stream with. It takes the file source's formats. */
export function fileTable<Row>(options: FileTableOptions & { readonly schema: Schema<Row> }): StaticTable<Row>;
export function fileTable(options: FileTableOptions): StaticTable<AnyRow>;
export function fileTable(given: FileTableOptions): StaticTable<unknown> {
  return tableFrom(given);
}

function tableFrom(given: unknown): StaticTable<AnyRow>;
function tableFrom(given: unknown): StaticTable<unknown> {
  const options = parseTableOptions(given);
  return {
    schema: async (context) => (await FileSet.open(options, context)).schema,
    async read(into, context) {
      const files = await FileSet.open(options, context, into.schema);
      const listing = await files.folder.list();
      if (listing.length === 0) {
        throw new MillraceError('SOURCE_FAILED', `The table ${options.path} has no files. Add one, or correct path.`);
      }
      await files.read(
        listing.map((file) => ({ file })),
        into,
        context,
      );
    },
  };
}

/** Makes the table of one format from options as a user typed them. */
export function fileTableFactory(format: FormatName): ConnectorFactory<StaticTable> {
  return factoryOf(format, 'table', tableFrom);
}
