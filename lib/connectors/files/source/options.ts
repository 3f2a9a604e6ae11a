import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import {
  declareOptions,
  durationOption,
  type OptionShape,
  type OptionSpec,
  type OptionsOut,
  schemaOption,
} from '../../../core/options.ts';
import { FILE_FORMATS, FORMAT_NAMES, type FormatName } from '../../../formats/read/formats.ts';
import { type ReadOptionName, readOptions } from '../../../formats/read/options.ts';

const DEFAULT_DECODED_BYTES = 64 * 1024 * 1024;
const count = z.number().int().positive();

const format = z.enum(FORMAT_NAMES).describe('`text`, `csv`, `json`, `parquet`, `orc` or `deadLetters`.');

const locating = {
  path: z.string().min(1).describe('A folder, a file or a glob, on disk or under `s3://`.'),
  schema: schemaOption.optional().describe('The columns. Parquet, ORC and text can do without.'),
  pathGlobFilter: z
    .string()
    .min(1)
    .optional()
    .describe('Reads only the files whose own name matches, such as `*.csv`.'),
  recursiveFileLookup: z
    .boolean()
    .default(true)
    .describe('When false, the only subfolders that are read are those named `column=value`.'),
};

const streaming = {
  maxFilesPerTrigger: count.default(1000).describe('The most files in a batch.'),
  maxBytesPerTrigger: count
    .optional()
    .describe('The most bytes of files, as stored, in a batch. A batch always takes at least one file.'),
  maxDecodedBytesPerTrigger: count
    .optional()
    .describe(
      'About how large a batch may be once decompressed. A file that is larger is split over batches. ' +
        'Default: 64 MiB, or `maxBytesPerTrigger` if that is more.',
    ),
  latestFirst: z.boolean().default(false).describe('Reads the newest files first.'),
  fileNameOnly: z
    .boolean()
    .default(false)
    .describe('Takes files with the same name in different folders for one file.'),
  maxFileAge: durationOption
    .optional()
    .describe('Leaves out, with a warning, files that are this much older than the newest one read. Default: off.'),
  cleanSource: z
    .enum(['off', 'archive', 'delete'])
    .default('off')
    .describe('What happens to a file once its last row is committed.'),
  sourceArchiveDir: z.string().min(1).optional().describe('Where `cleanSource: archive` moves files to.'),
  ignoreMissingFiles: z.boolean().default(false).describe('Goes on, with a warning, when a planned file is gone.'),
  acceptChangedFiles: z
    .boolean()
    .default(false)
    .describe(
      'Reads a planned file from its start when it has been overwritten. Rows of both versions may reach a sink.',
    ),
};

const REFUSED = {
  mode: 'A bad record stops the batch. Set deadLetters on the query to set it aside and go on.',
  columnNameOfCorruptRecord: 'Set deadLetters on the query.',
  badRecordsPath: 'Set deadLetters on the query.',
  ignoreCorruptFiles: 'Set deadLetters on the query: a file that cannot be read then becomes a dead letter.',
  inferSchema: 'Give a schema. "millrace schema FILE" suggests one.',
  mergeSchema: 'Give a schema with all the columns: one that a file lacks is null.',
  lineSep: 'LF, CR LF and CR all end a line.',
  locale: 'Set decimalSeparator, dateFormat or timestampFormat.',
  compression: 'Compression is recognised from the content of each file.',
  wholetext: 'Each line is a row.',
  basePath: 'Put the partition folders in a glob, as in "lake/day=2026-01-*".',
  maxCachedFiles: 'A long listing is reused for up to a minute.',
  discardCachedInputRatio: 'A long listing is reused for up to a minute.',
};

const ALIASES: Readonly<Record<string, ReadOptionName>> = { delimiter: 'sep', charset: 'encoding' };

function declare<Shape extends OptionShape>(owner: string, shape: Shape, refused = {}): OptionSpec<Shape> {
  const aliases = Object.fromEntries(Object.entries(ALIASES).filter(([, name]) => name in shape));
  const paths = ['path', 'sourceArchiveDir'].filter((name) => name in shape);
  return declareOptions(owner, shape, { aliases, paths, refused: { ...REFUSED, ...refused } });
}

export const tableOptions = declare('file table', { format, ...locating, ...readOptions });
export const sourceOptions = declare('file source', { format, ...locating, ...streaming, ...readOptions });

interface Derived {
  /** Whether partition folders add columns to the schema. They never do to a `schema()`, whose row type is fixed. */
  readonly addsFolders: boolean;
}

export type TableOptions = OptionsOut<typeof tableOptions> & Derived;
export type SourceOptions = OptionsOut<typeof sourceOptions> & Derived;

/** The options of a source or a table whose format is fixed. */
export function optionsOfFormat(name: FormatName, role: 'source' | 'table'): OptionSpec {
  const own = Object.entries(readOptions).filter(([option]) => applies(option, name));
  const foreign = [...Object.keys(readOptions), ...Object.keys(ALIASES)].filter(
    (option) => !applies(ALIASES[option] ?? option, name),
  );
  const refused = Object.fromEntries(foreign.map((option) => [option, `It does not apply to the format ${name}.`]));
  return declare(
    `${name} ${role}`,
    { ...locating, ...(role === 'source' && streaming), ...Object.fromEntries(own) },
    refused,
  );
}

export function parseTableOptions(given: unknown): TableOptions {
  const parsed = tableOptions.parse(given);
  const options = { ...parsed, addsFolders: isUntyped(given, parsed) };
  refuseFirst(options, formatProblems(options));
  return options;
}

export function parseSourceOptions(given: unknown): SourceOptions {
  const parsed = sourceOptions.parse(given);
  // With cleanSource, a process may start with no file to take the folders from, and the columns would come and go.
  const options = { ...parsed, addsFolders: isUntyped(given, parsed) && parsed.cleanSource === 'off' };
  const { cleanSource, sourceArchiveDir, schema, format: name } = options;
  refuseFirst(options, [
    ...formatProblems(options),
    (cleanSource === 'archive') !== (sourceArchiveDir !== undefined) &&
      'cleanSource "archive" and sourceArchiveDir go together. Set both, or neither.',
    cleanSource !== 'off' &&
      !schema &&
      FILE_FORMATS[name].schema === 'file' &&
      'with cleanSource there may be no file left to take the columns from. Give a schema.',
    options.latestFirst &&
      options.maxFileAge !== undefined &&
      'with latestFirst, maxFileAge would drop the backlog after the first batch. Remove one of them.',
  ]);
  return options;
}

export function decodedBudgetBytes({ maxDecodedBytesPerTrigger, maxBytesPerTrigger = 0 }: SourceOptions): number {
  return maxDecodedBytesPerTrigger ?? Math.max(DEFAULT_DECODED_BYTES, maxBytesPerTrigger);
}

function isUntyped(given: unknown, { format: name, schema }: OptionsOut<typeof tableOptions>): boolean {
  if (!schema) return FILE_FORMATS[name].schema === 'file';
  // DDL has been parsed into a new object. The folders of dead letters are about the letters, not their records.
  return name !== 'deadLetters' && isRecord(given) && !Object.values(given).includes(schema);
}

function applies(option: string, name: FormatName): boolean {
  return FILE_FORMATS[name].options.some((own) => own === option);
}

function formatProblems(options: TableOptions): (string | false)[] {
  const { format: name, valueFormat = 'json', header, sep, quote = '"' } = options;
  const given = Object.keys(readOptions).filter((option) => Reflect.get(options, option) !== undefined);
  const fitsLetters = (option: string): boolean =>
    option === 'valueFormat' || applies(option, valueFormat) || (option === 'csvColumns' && valueFormat === 'csv');
  return [
    ...given.map(
      (option) => !applies(option, name) && `the option "${option}" does not apply to this format. Remove it.`,
    ),
    ...given.map(
      (option) =>
        name === 'deadLetters' &&
        !fitsLetters(option) &&
        `the option "${option}" does not apply to the valueFormat ${valueFormat}. Remove it.`,
    ),
    !options.schema &&
      FILE_FORMATS[name].schema === 'required' &&
      'the option "schema" is required, such as "id BIGINT, name STRING". "millrace schema FILE" suggests one.',
    options.allowMissingColumns === true &&
      (header === false || options.enforceSchema === true) &&
      'allowMissingColumns needs columns to be matched by name. Remove it, or header and enforceSchema.',
    quote !== '' && sep?.includes(quote) === true && 'sep and quote must differ.',
  ];
}

function refuseFirst({ format: name }: TableOptions, problems: readonly (string | false)[]): void {
  const problem = problems.find(Boolean);
  if (problem) throw new MillraceError('INVALID_OPTION', `${name} source: ${problem}`);
}
