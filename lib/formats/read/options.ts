import * as z from 'zod';
import { valueOptions } from './values/options.ts';

const character = z
  .string()
  .transform((text) => (text === '\\t' ? '\t' : text))
  .refine((text) => text.length <= 1 && text <= '~' && !/[\r\n]/.test(text), 'Give one ASCII character');

/** The options of all formats. The table of formats says which apply to which. */
export const readOptions = {
  encoding: z
    .string()
    .optional()
    .describe('The code page of text, such as `windows-1252`. UTF-8, UTF-16 and a byte-order mark need no option.'),
  multiLine: z
    .boolean()
    .optional()
    .describe(
      'Whether a record may span lines. Default: in CSV it may, inside quotes; in JSON, the start of each file decides.',
    ),
  header: z
    .boolean()
    .optional()
    .describe("Whether a line names the columns. Default: true for a file whose top line holds the schema's names."),
  enforceSchema: z
    .boolean()
    .optional()
    .describe("Takes the columns in the schema's order, whatever the header calls them."),
  allowMissingColumns: z.boolean().optional().describe('Reads a column that the header lacks as null.'),
  sep: z
    .string()
    .transform((text) => text.replaceAll('\\t', '\t'))
    .refine((text) => /^[^\r\n\u0080-\uffff]+$/.test(text), 'Give one or more ASCII characters')
    .optional()
    .describe(
      'What separates the cells. Default: a `sep=` line, or whichever of `,`, `;`, tab and `|` fits the schema.',
    ),
  quote: character.optional().describe('What encloses a cell. Empty text turns quoting off. Default: `"`.'),
  escape: character.optional().describe('What comes before a quote inside quotes. Default: a second quote.'),
  comment: character.optional().describe('Lines that start with this character are skipped.'),
  nullValue: z.string().optional().describe('Text that stands for null, beside an empty cell.'),
  decimalSeparator: z
    .enum(['.', ','])
    .optional()
    .describe('Settles numbers such as `1,234`. The other of the two may then group thousands.'),
  ignoreLeadingWhiteSpace: z
    .boolean()
    .optional()
    .describe('Removes space from the start of unquoted text. Default: true if the header is like `a, b, c`.'),
  ignoreTrailingWhiteSpace: z.boolean().optional().describe('Removes space from the end of text that has no quotes.'),
  skipEmptyRows: z.boolean().optional().describe('When false, a row with only empty cells is a row of nulls.'),
  valueFormat: z
    .enum(['json', 'csv', 'text'])
    .optional()
    .describe("The format of each letter's `raw`. Default: `json`."),
  csvColumns: z
    .array(z.string())
    .optional()
    .describe("The header of the CSV file that the letters came from. Default: the schema's columns, in order."),
  ...valueOptions,
};

export type ReadOptions = z.output<z.ZodObject<typeof readOptions>>;
export type ReadOptionName = keyof typeof readOptions;
