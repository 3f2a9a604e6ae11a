import * as z from 'zod';
import {
  declareOptions,
  durationOption,
  type OptionsIn,
  type OptionsOut,
  schemaOption,
} from '../../../core/options.ts';
import { CONNECTION_ALIASES, connectionShape } from '../client/options.ts';

const readShape = {
  ...connectionShape,
  schema: schemaOption
    .optional()
    .describe("The columns to read, and their types. Default: all, with the table's types."),
};

const REFUSED_READ_OPTIONS = {
  query: 'Give a table, and filter in the pipeline.',
  customSchema: 'Give "schema", with every column that you want.',
  fetchsize: 'Pages are sized by bytes.',
  numPartitions: 'A table is read by one lane.',
  partitionColumn: 'A table is read by one lane.',
};

export const sourceOptions = declareOptions(
  'mysql source',
  {
    ...readShape,
    idColumn: z
      .string()
      .optional()
      .describe('A unique column; without `timestampColumn`, an increasing integer. Default: the primary key.'),
    timestampColumn: z
      .string()
      .optional()
      .describe('A DATETIME or TIMESTAMP that is set at every insert and update. With it, updates are read too.'),
    startingOffsets: z
      .enum(['earliest', 'latest'])
      .default('earliest')
      .describe('Whether a new checkpoint reads the rows that the table holds already.'),
    maxRowsPerTrigger: z.number().int().min(1).default(50_000).describe('The most rows in a batch.'),
    gapTimeout: durationOption
      .prefault('5 minutes')
      .describe('How long a skipped id or time is watched for a row that is not yet written.'),
  },
  {
    aliases: { ...CONNECTION_ALIASES, incrementingColumn: 'idColumn', maxOffsetsPerTrigger: 'maxRowsPerTrigger' },
    paths: ['sslCa'],
    refused: REFUSED_READ_OPTIONS,
  },
);

export const tableOptions = declareOptions('mysql table', readShape, {
  aliases: CONNECTION_ALIASES,
  paths: ['sslCa'],
  refused: REFUSED_READ_OPTIONS,
});

export type MysqlTableOptions = OptionsIn<typeof tableOptions>;
export type TableOptions = OptionsOut<typeof tableOptions>;
export type MysqlSourceOptions = OptionsIn<typeof sourceOptions>;
export type SourceOptions = OptionsOut<typeof sourceOptions>;
