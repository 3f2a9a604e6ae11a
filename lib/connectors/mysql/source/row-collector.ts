import type { ResultRow, Session } from '../client/session.ts';
import type { TextRow } from './staged-rows.ts';

const BATCH_BYTES = 32 * 1024 * 1024;
const PAGE_BYTES = 4 * 1024 * 1024;
const FIRST_PAGE_ROWS = 32;
const MAX_PAGE_ROWS = 10_000;
/** What a value costs in memory beside its characters. */
const CELL_BYTES = 8;

/** Gathers one batch in pages, up to a number of rows and of bytes. */
export class RowCollector {
  readonly rows: TextRow[] = [];
  readonly #session: Session;
  readonly #selectSql: string;
  readonly #maxRows: number;
  #bytes = 0;
  #widestRowBytes = 0;

  constructor(session: Session, selectSql: string, maxRows: number) {
    this.#session = session;
    this.#selectSql = selectSql;
    this.#maxRows = maxRows;
  }

  /** How many rows the next page may have. Zero when the batch is full. Pages start small, in case rows are large. */
  get room(): number {
    if (this.#bytes >= BATCH_BYTES) return 0;
    const bySize = this.rows.length === 0 ? FIRST_PAGE_ROWS : Math.ceil(PAGE_BYTES / this.#widestRowBytes);
    return Math.min(bySize, MAX_PAGE_ROWS, this.#maxRows - this.rows.length);
  }

  /** Adds a page, and returns it. */
  async fetch(condition: string, order: string): Promise<TextRow[]> {
    const found = await this.#session.rows(
      `${this.#selectSql} WHERE ${condition} ORDER BY ${order} LIMIT ${this.room}`,
    );
    const page = found.map(toTextRow);
    for (const row of page) {
      const bytes = row.reduce((sum, text) => sum + (text?.length ?? 0) + CELL_BYTES, 0);
      this.#bytes += bytes;
      this.#widestRowBytes = Math.max(this.#widestRowBytes, bytes);
      this.rows.push(row);
    }
    return page;
  }
}

export function toTextRow(row: ResultRow): TextRow {
  return row.map((value) =>
    value === null ? null : Buffer.isBuffer(value) ? value.toString('base64') : String(value),
  );
}

/** Also sees the rows of open transactions. It only ever decides what to keep watching, never what to deliver. */
export function uncommittedRows(session: Session, sql: string): Promise<readonly ResultRow[]> {
  return session.rows(`SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; ${sql}`);
}
