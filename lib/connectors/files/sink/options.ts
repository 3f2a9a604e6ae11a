import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { declareOptions, nameOption, type OptionsIn, type OptionsOut } from '../../../core/options.ts';
import type { Field } from '../../../core/types.ts';
import { type CsvDialect, csvEncoder, specialCharacters } from '../../../formats/write/csv.ts';
import type { FileEncoder } from '../../../formats/write/encoder.ts';
import { jsonLinesEncoder, textEncoder } from '../../../formats/write/lines.ts';
import { orcEncoder } from '../../../formats/write/orc.ts';
import { parquetEncoder } from '../../../formats/write/parquet.ts';

/** The formats that a file sink writes. `json` is one object a line. */
export const FILE_SINK_FORMATS = ['parquet', 'json', 'csv', 'text', 'orc'] as const;
export type FileSinkFormat = (typeof FILE_SINK_FORMATS)[number];

const count = z.number().int();
const character = z.string().regex(/^[^\r\n\0]$/u, 'Give one character, and not a line break');
const COMPRESSION = 'How the files are compressed.';

const common = {
  name: nameOption.describe("The sink's durable identity. Under a new name, it does not know what it has written."),
  path: z.string().min(1).describe('Where the files go: `s3://bucket/prefix`, or a folder.'),
  partitionBy: z
    .array(z.string())
    .default([])
    .describe('Columns that become `name=value` folders, in this order. They are left out of the files.'),
  maxRecordsPerFile: count.nonnegative().default(0).describe('The most rows in one file. 0 sets no limit.'),
  maxPartitionsPerBatch: count
    .positive()
    .default(10_000)
    .describe('The most partition folders that one batch may write to. Past it, the batch fails and writes nothing.'),
};

const lines = {
  compression: z.enum(['none', 'uncompressed', 'gzip', 'zstd']).default('none').describe(COMPRESSION),
  lineSep: z
    .enum(['\n', '\r\n'], 'Use a line feed, or a carriage return and a line feed')
    .default('\n')
    .describe('What ends a line.'),
};

const csv = {
  header: z.boolean().default(false).describe("Starts each file with the columns' names."),
  sep: z
    .string()
    .regex(/^[^\r\n\0]+$/, 'Give one or more characters, and no line break')
    .transform((sep) => (sep === '\\t' ? '\t' : sep))
    .default(',')
    .describe('What separates the cells. `\\t` stands for a tab.'),
  quote: character.default('"').describe('What encloses a cell that needs it.'),
  escape: character.optional().describe('What goes before a quote in a cell. By default the quote, as in RFC 4180.'),
  nullValue: z.string().default('').describe('The text of a null. A value with the same text is written in quotes.'),
  quoteAll: z.boolean().default(false).describe('Quotes every cell that is not null.'),
  escapeFormulas: z
    .boolean()
    .default(false)
    .describe("Puts `'` before text that a spreadsheet would run as a formula. This changes the data."),
};

const AS_TEXT =
  'Dates and timestamps are written as ISO 8601 in UTC. For another form or zone, make the column text in a step, ' +
  "such as withColumn with strftime(timezone('Europe/Paris', placedAt), '%d/%m/%Y %H:%M').";
const NOT_TRIMMED = 'Values are written unchanged. To trim one, use trim() in a step.';
const REFUSED = {
  dateFormat: AS_TEXT,
  timestampFormat: AS_TEXT,
  timeZone: AS_TEXT,
  encoding: 'Files are written in UTF-8.',
  emptyValue: 'In CSV, an empty string is written as two quotes, which tells it from a null.',
  ignoreNullFields: 'Nulls are always written.',
  ignoreLeadingWhiteSpace: NOT_TRIMMED,
  ignoreTrailingWhiteSpace: NOT_TRIMMED,
  partitionOverwriteMode: "An overwrite replaces all files in the path. To replace one partition, use that one's path.",
  retention: 'The sink keeps no log of files that could grow.',
  checkpointLocation: 'Give it to writeStream().',
};
const NOT_CSV = {
  ...REFUSED,
  ...Object.fromEntries([...Object.keys(csv), 'delimiter'].map((name) => [name, 'It applies only to CSV.'])),
};
const NOT_LINES = { ...NOT_CSV, lineSep: 'It applies only to JSON, CSV and text.' };
const paths = ['path'] as const;

export const SPECS = {
  parquet: declareOptions(
    'parquet sink',
    {
      ...common,
      compression: z
        .enum(['none', 'uncompressed', 'snappy', 'gzip', 'zstd', 'lz4_raw', 'brotli'])
        .default('snappy')
        .describe(COMPRESSION),
    },
    { paths, refused: NOT_LINES },
  ),
  orc: declareOptions(
    'orc sink',
    {
      ...common,
      compression: z
        .enum(['none', 'uncompressed', 'zlib', 'snappy', 'lz4', 'zstd'])
        .default('zstd')
        .describe(COMPRESSION),
    },
    { paths, refused: NOT_LINES },
  ),
  json: declareOptions('json sink', { ...common, ...lines }, { paths, refused: NOT_CSV }),
  text: declareOptions('text sink', { ...common, ...lines }, { paths, refused: NOT_CSV }),
  csv: declareOptions(
    'csv sink',
    { ...common, ...lines, ...csv },
    { paths, refused: REFUSED, aliases: { delimiter: 'sep' } },
  ),
};

/** A file sink's options, which depend on its `format`. */
export type FileSinkOptions = {
  [Format in FileSinkFormat]: { readonly format: Format } & OptionsIn<(typeof SPECS)[Format]>;
}[FileSinkFormat];

export interface FileSinkSettings extends Pick<OptionsOut<typeof SPECS.json>, keyof typeof common> {
  /** Throws when the format cannot take such columns. */
  encoderFor(fields: readonly Field[], warn: (message: string) => void): FileEncoder;
}

export function parseSettings(format: FileSinkFormat, given: unknown): FileSinkSettings {
  if (format === 'parquet') {
    const options = SPECS.parquet.parse(given);
    return { ...options, encoderFor: (fields) => parquetEncoder(fields, codec(options.compression)) };
  }
  if (format === 'orc') {
    const options = SPECS.orc.parse(given);
    return {
      ...options,
      encoderFor: (fields, warn) => orcEncoder(fields, { compression: codec(options.compression), warn }),
    };
  }
  if (format === 'csv') {
    const options = SPECS.csv.parse(given);
    checkDialect(options);
    return {
      ...options,
      encoderFor: (fields) => csvEncoder(fields, { ...options, compression: codec(options.compression) }),
    };
  }
  const options = SPECS[format].parse(given);
  const encoder = format === 'json' ? jsonLinesEncoder : textEncoder;
  return {
    ...options,
    encoderFor: (fields) => encoder(fields, { ...options, compression: codec(options.compression) }),
  };
}

function codec<Codec extends string>(typed: Codec | 'uncompressed'): Codec | 'none' {
  return typed === 'uncompressed' ? 'none' : typed;
}

function checkDialect(dialect: CsvDialect): void {
  const { sep, quote, nullValue } = dialect;
  if (sep.includes(quote) || sep.includes(dialect.escape ?? quote)) {
    throw new MillraceError('INVALID_OPTION', 'csv sink: "sep" cannot hold the quote or the escape. Change one.');
  }
  // `\N`, the null of Hive and MySQL, is fine beside a backslash as the escape: that acts only inside quotes.
  if (specialCharacters({ ...dialect, escape: quote }).some((special) => nullValue.includes(special))) {
    throw new MillraceError(
      'INVALID_OPTION',
      'csv sink: "nullValue" is written without quotes, so it cannot hold the separator, the quote or a line break.',
    );
  }
}
