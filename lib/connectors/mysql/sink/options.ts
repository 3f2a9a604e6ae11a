import * as z from 'zod';
import { declareOptions, nameOption, type OptionsIn, type OptionsOut } from '../../../core/options.ts';
import { CONNECTION_ALIASES, connectionShape, tableOption } from '../client/options.ts';

export const sinkOptions = declareOptions(
  'mysql sink',
  {
    name: nameOption.describe("The sink's durable identity in the ledger."),
    ...connectionShape,
    mode: z
      .enum(['append', 'upsert'])
      .optional()
      .describe('Default: `upsert` with `key` or `deleteColumn`, or for an aggregation in update mode; else `append`.'),
    key: z
      .union([z.array(z.string()).min(1), z.string().transform((text) => text.split(',').map((name) => name.trim()))])
      .optional()
      .describe("The columns to upsert by. Default: the group's key in update mode, else the table's primary key."),
    deleteColumn: z
      .string()
      .optional()
      .describe('A BOOLEAN column, which is not stored. Where it is true, the row with that key is deleted.'),
    ledgerTable: tableOption
      .prefault('millrace_ledger')
      .describe("The table that records each lane's last batch. It is in the database of `table` unless it names one."),
    maxConnections: z.number().int().min(1).default(4).describe('How many lanes of one process may write at once.'),
  },
  {
    aliases: { ...CONNECTION_ALIASES, keys: 'key', primaryKey: 'key' },
    paths: ['sslCa'],
    refused: {
      batchsize: 'Statements are sized by bytes.',
      isolationLevel: 'Each batch is one transaction.',
      numPartitions: 'A batch is one transaction on one connection. See maxConnections.',
      truncate: "Complete mode and the save mode overwrite replace the rows, and keep the table's definition.",
      createTableOptions: 'Create the table yourself.',
      createTableColumnTypes: 'Create the table yourself.',
    },
  },
);

export type MysqlSinkOptions = OptionsIn<typeof sinkOptions>;
export type SinkOptions = OptionsOut<typeof sinkOptions>;
