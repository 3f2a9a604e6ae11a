import type { StoredFrame, Workspace } from '../contracts/workspace.ts';
import { isRecord } from '../core/json.ts';
import { timestampToText } from '../core/time.ts';
import { printable } from '../core/value-text.ts';
import { collectRows } from './frame.ts';

const TRUNCATED_WIDTH = 20;

export interface ShowOptions {
  /** Default: 20. */
  readonly numRows?: number;
  /** Cuts cells to 20 characters. Default: true. */
  readonly truncate?: boolean;
}

/** A frame's first rows in the layout of Spark's `show`. */
export async function showTable(frame: StoredFrame, workspace: Workspace, options: ShowOptions = {}): Promise<string> {
  const { numRows = 20, truncate = true } = options;
  const { names } = frame.schema;
  const rows = await collectRows(frame.schema, `${frame.relation} LIMIT ${Math.trunc(numRows)}`, workspace);
  const cut = (text: string): string =>
    truncate && text.length > TRUNCATED_WIDTH ? `${text.slice(0, TRUNCATED_WIDTH - 3)}...` : text;
  const cells = rows.filter(isRecord).map((row) => names.map((name) => cut(printable(cellText(row[name])))));
  const header = names.map(printable);
  const widths = header.map((name, at) => Math.max(3, name.length, ...cells.map((row) => row[at]?.length ?? 0)));
  const rule = `+${widths.map((width) => '-'.repeat(width)).join('+')}+\n`;
  const line = (row: readonly string[]): string =>
    `|${row.map((text, at) => (truncate ? text.padStart(widths[at] ?? 0) : text.padEnd(widths[at] ?? 0))).join('|')}|\n`;
  const footer = frame.rowCount > numRows ? `only showing top ${numRows} ${numRows === 1 ? 'row' : 'rows'}\n` : '';
  return rule + line(header) + rule + cells.map(line).join('') + rule + footer;
}

function cellText(value: unknown): string {
  if (value === null) return 'NULL';
  if (value instanceof Date)
    return timestampToText(value)
      .replace('T', ' ')
      .replace(/\.?0*Z$/, '');
  if (value instanceof Uint8Array) {
    return `[${[...value].map((byte) => byte.toString(16).toUpperCase().padStart(2, '0')).join(' ')}]`;
  }
  if (Array.isArray(value)) return `[${value.map(cellText).join(', ')}]`;
  if (value instanceof Map)
    return `{${[...value].map(([key, item]) => `${cellText(key)} -> ${cellText(item)}`).join(', ')}}`;
  return isRecord(value) ? `{${Object.values(value).map(cellText).join(', ')}}` : String(value);
}
