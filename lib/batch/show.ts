import * as z from 'zod';
import type { StoredFrame, Workspace } from '../contracts/workspace.ts';
import { isRecord } from '../core/json.ts';
import { declareOptions } from '../core/options.ts';
import { printable } from '../core/value-text.ts';
import { displayText } from './display.ts';
import { collectRows } from './frame.ts';

const TRUNCATED_LENGTH = 20;
const MIN_WIDTH = 3;
/** The ranges that Spark counts as two columns wide: Hangul, CJK and the full-width forms. */
const FULL_WIDTH =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe10-\ufe19\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6]/g;

export interface ShowOptions {
  /** Default: 20. */
  readonly numRows?: number;
  /** Cuts cells to 20 characters. Default: true. */
  readonly truncate?: boolean;
}

export const showOptions = declareOptions('show', {
  numRows: z.number().int().nonnegative().default(20).describe('How many rows of each batch to show.'),
  truncate: z.boolean().default(true).describe('Cuts cells to 20 characters, and aligns them to the right.'),
});

/** A frame's first rows in the layout of Spark's `show`. Each line ends in a line feed. */
export async function showTable(frame: StoredFrame, workspace: Workspace, options: ShowOptions = {}): Promise<string> {
  const { numRows, truncate } = showOptions.parse(options);
  const { schema, relation, rowCount } = frame;
  const rows = (await collectRows(schema, `${relation} LIMIT ${numRows}`, workspace)).filter(isRecord);
  const columns = schema.fields.map(({ name, type }) => {
    const cells = rows.map((row) => displayText(type, row[name]));
    return aligned([printable(name), ...(truncate ? cells.map(cut) : cells)], truncate);
  });
  const rule = `+${columns.map(({ width }) => '-'.repeat(width)).join('+')}+\n`;
  const line = (at: number): string => `|${columns.map(({ cells }) => cells[at]).join('|')}|\n`;
  const footer = rowCount > numRows ? `only showing top ${numRows} ${numRows === 1 ? 'row' : 'rows'}\n` : '';
  return rule + line(0) + rule + rows.map((_, at) => line(at + 1)).join('') + rule + footer;
}

function aligned(texts: readonly string[], toRight: boolean): { width: number; cells: string[] } {
  const width = texts.reduce((widest, text) => Math.max(widest, widthOf(text)), MIN_WIDTH);
  const cells = texts.map((text) => {
    const padding = ' '.repeat(width - widthOf(text));
    return toRight ? padding + text : text + padding;
  });
  return { width, cells };
}

function widthOf(text: string): number {
  return text.length + (text.match(FULL_WIDTH)?.length ?? 0);
}

function cut(text: string): string {
  if (text.length <= TRUNCATED_LENGTH) return text;
  return `${text.slice(0, TRUNCATED_LENGTH - 3).replace(/\p{Surrogate}$/u, '')}...`;
}
