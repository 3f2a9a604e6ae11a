import { identifier, literal } from '../../batch/sql.ts';
import { MillraceError } from '../../core/errors.ts';
import { type Field, fieldsToDdl } from '../../core/types.ts';
import { copyWriter } from './copy.ts';
import type { FileEncoder } from './encoder.ts';
import { jsonObjectSql } from './json.ts';

export interface LineOptions {
  readonly compression: 'none' | 'gzip' | 'zstd';
  readonly lineSep: '\n' | '\r\n';
}

export interface LineFormat {
  readonly extension: string;
  /** A row's line, without its ending. */
  readonly lineSql: string;
  /** The line that starts every file. It reads no column. */
  readonly headerSql?: string;
  readonly refusalSql?: string;
}

const COMPRESSED_EXTENSIONS = { none: '', gzip: '.gz', zstd: '.zst' } as const;

/**
 * Writes lines as they are: to DuckDB they are a CSV of one column with no quoting, and the header is that column's name.
 */
export function lineEncoder(format: LineFormat, { compression, lineSep }: LineOptions): FileEncoder {
  const { extension, lineSql, headerSql, refusalSql } = format;
  const newLine = lineSep === '\n' ? '\\n' : '\\r\\n';
  return {
    extension: extension + COMPRESSED_EXTENSIONS[compression],
    refusalSql,
    ...copyWriter({
      options:
        `FORMAT csv, QUOTE '', ESCAPE '', HEADER ${headerSql !== undefined}, ` +
        `NEW_LINE '${newLine}', COMPRESSION ${compression}`,
      width: 1,
      async selectList(workspace) {
        const [header] = headerSql === undefined ? [] : await workspace.query(`SELECT ${headerSql} AS line`);
        return `${lineSql} AS ${identifier(String(header?.line ?? 'line'))}`;
      },
    }),
  };
}

export function jsonLinesEncoder(fields: readonly Field[], options: LineOptions): FileEncoder {
  return lineEncoder({ extension: '.json', lineSql: jsonObjectSql(fields) }, options);
}

export function textEncoder(fields: readonly Field[], options: LineOptions): FileEncoder {
  const [field] = fields;
  if (field?.type.kind !== 'string' || fields.length > 1) {
    throw new MillraceError(
      'SINK_MISMATCH',
      `A text file takes one STRING column beside the partition columns, and the rows have ${fieldsToDdl(fields)}. ` +
        'Select one, or write CSV or JSON.',
    );
  }
  const column = identifier(field.name);
  const reason = (problem: string): string =>
    literal(`column "${field.name}": a line of a text file cannot ${problem}. Replace it, or write CSV or JSON`);
  const refusalSql =
    `CASE WHEN ${column} IS NULL THEN ${reason('be null')} ` +
    `WHEN contains(${column}, chr(10)) OR contains(${column}, chr(13)) THEN ${reason('hold a line break')} END`;
  return lineEncoder({ extension: '.txt', lineSql: column, refusalSql }, options);
}
