import type { RefusedRow } from '../../../contracts/sink.ts';
import { messageOf } from '../../../core/errors.ts';
import { printable } from '../../../core/value-text.ts';
import { ERRNO, errnoOf, isAboutContent } from '../client/server-errors.ts';
import type { Session } from '../client/session.ts';
import { GUARD_NUMBER, type StatementKind } from './statements.ts';

/** Larger statements are no faster, and make the search for a refused row dearer. */
const STATEMENT_BYTES = 256 * 1024;
/** Warnings about the statement and not its values: deprecated syntax, and what the binary log cannot replay. */
const HARMLESS_WARNINGS = new Set([1287, 1681, 1592]);

interface Piece {
  readonly index: number;
  readonly sql: string;
}

/** Joins rows' pieces into statements, and runs them in order inside the open transaction. */
export class StatementWriter {
  readonly refused: RefusedRow[] = [];
  readonly #session: Session;
  readonly #keepsRefused: boolean;
  #kind: StatementKind | undefined;
  #pieces: Piece[] = [];
  #freeBytes = 0;
  #maxPieceBytes = 0;

  constructor(session: Session, keepsRefused: boolean) {
    this.#session = session;
    this.#keepsRefused = keepsRefused;
  }

  /** True once the batch is sure to fail. */
  get hasGivenUp(): boolean {
    return !this.#keepsRefused && this.refused.length > 0;
  }

  /** Takes a row into the next statement. False when that must be flushed first. */
  offer(kind: StatementKind, index: number, sql: string): boolean {
    const bytes = Buffer.byteLength(sql) + kind.separator.length;
    if (this.#pieces.length === 0) {
      this.#kind = kind;
      this.#maxPieceBytes = this.#session.maxStatementBytes - Buffer.byteLength(kind.head + kind.tail);
      this.#freeBytes = Math.min(STATEMENT_BYTES, this.#maxPieceBytes);
    } else if (kind !== this.#kind || bytes > this.#freeBytes || this.#pieces.length === kind.maxRows) {
      return false;
    }
    if (bytes > this.#maxPieceBytes) {
      this.#refuse(index, `the row takes ${bytes} bytes as SQL, which is more than max_allowed_packet allows`);
    } else {
      this.#pieces.push({ index, sql });
      this.#freeBytes -= bytes;
    }
    return true;
  }

  async flush(): Promise<void> {
    const pieces = this.#pieces;
    this.#pieces = [];
    if (this.#kind && pieces.length > 0) await this.#write(this.#kind, pieces);
  }

  #refuse(index: number, reason: string): void {
    this.refused.push({ index, reason: printable(reason) });
  }

  /** Halves a statement that the server refuses, until the rows at fault stand alone. */
  async #write(kind: StatementKind, pieces: readonly Piece[]): Promise<void> {
    if (this.hasGivenUp) return;
    const reason = await this.#try(kind.head + pieces.map(({ sql }) => sql).join(kind.separator) + kind.tail);
    if (reason === undefined) return;
    await this.#session.run('ROLLBACK TO SAVEPOINT piece');
    const [first] = pieces;
    if (first && pieces.length === 1) return this.#refuse(first.index, reason);
    await this.#write(kind, pieces.slice(0, pieces.length >> 1));
    await this.#write(kind, pieces.slice(pieces.length >> 1));
  }

  /** Why the server refused the values or changed one, if it did. Any other failure is thrown. */
  async #try(sql: string): Promise<string | undefined> {
    try {
      const outcomes = await this.#session.run(`SAVEPOINT piece; ${sql}; SHOW WARNINGS`);
      const warning = outcomes.flatMap(({ rows }) => rows).find(([, code]) => !HARMLESS_WARNINGS.has(Number(code)));
      return warning && withoutRowNumber(String(warning[2]));
    } catch (error) {
      if (!isAboutContent(error)) throw error;
      const message = messageOf(error);
      return errnoOf(error) === ERRNO.arithmeticOverflow && message.includes(GUARD_NUMBER)
        ? 'it would overwrite a row with another key: either their keys are equal to the unique index (by case, ' +
            'accents, trailing spaces or a prefix), or they clash on another unique index'
        : withoutRowNumber(message);
    }
  }
}

/** The server counts rows within one statement, which would mislead. */
function withoutRowNumber(message: string): string {
  return message.replace(/ at row \d+$/, '');
}
