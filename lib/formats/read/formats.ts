import type { ReadOptionName } from './options.ts';
import type { FileReader } from './reader.ts';

export interface FileFormat {
  readonly options: readonly ReadOptionName[];
  /** Where the columns come from when the user gives no schema. */
  readonly schema: 'required' | 'file' | 'one-line';
  /** About how many times larger a file is once decoded. */
  readonly expansion: number;
  load(): Promise<FileReader>;
}

const VALUES = ['timestampFormat', 'dateFormat', 'timeZone', 'truncateNanos'] as const;
const CSV_CELLS = [
  'sep',
  'quote',
  'escape',
  'nullValue',
  'decimalSeparator',
  'ignoreLeadingWhiteSpace',
  'ignoreTrailingWhiteSpace',
] as const;
const CSV_FILES = ['header', 'enforceSchema', 'allowMissingColumns', 'comment', 'skipEmptyRows', 'multiLine'] as const;

export const FORMAT_NAMES = ['text', 'csv', 'json', 'parquet', 'orc', 'deadLetters'] as const;
export type FormatName = (typeof FORMAT_NAMES)[number];

/** To add a format, write its `FileReader` and give it a line here. */
export const FILE_FORMATS: Readonly<Record<FormatName, FileFormat>> = {
  text: {
    options: ['encoding'],
    schema: 'one-line',
    expansion: 1,
    load: async () => (await import('./text/lines.ts')).lineReader,
  },
  csv: {
    options: ['encoding', ...CSV_FILES, ...CSV_CELLS, ...VALUES],
    schema: 'required',
    expansion: 1,
    load: async () => (await import('./csv/reader.ts')).csvReader,
  },
  json: {
    options: ['encoding', 'multiLine', ...VALUES],
    schema: 'required',
    expansion: 1,
    load: async () => (await import('./json/reader.ts')).jsonReader,
  },
  parquet: {
    options: ['timestampFormat', 'dateFormat', 'truncateNanos'],
    schema: 'file',
    expansion: 10,
    load: async () => (await import('./columnar/parquet.ts')).parquetReader,
  },
  orc: {
    options: ['timestampFormat', 'dateFormat'],
    schema: 'file',
    expansion: 10,
    load: async () => (await import('./columnar/orc.ts')).orcReader,
  },
  deadLetters: {
    options: ['valueFormat', 'csvColumns', ...CSV_CELLS, ...VALUES],
    schema: 'required',
    expansion: 1,
    load: async () => (await import('./dead-letters.ts')).deadLetterReader,
  },
};
