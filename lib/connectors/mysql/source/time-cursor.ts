import type { SeekTarget } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import { dateToDays } from '../../../core/time.ts';
import { zoneRule } from '../../../formats/read/values/time-zone.ts';
import type { ResultRow, Session } from '../client/session.ts';
import { quoteName, quoteTable, quoteText, type TableName } from '../client/sql.ts';
import { type Column, integerRange } from '../client/table-info.ts';
import { UTC } from '../client/time-zone.ts';
import { type Cursor, EARLIEST, type Poll, type Position, type Progress } from './cursor.ts';
import { toTextRow, uncommittedRows } from './row-collector.ts';

const MAX_WATCHED_ROWS = 100_000;
const KEYS_PER_PAGE = 10_000;
const DAY_SECONDS = 86_400;
/** The least time that every server compares with a TIMESTAMP. */
const FIRST_TIME_MS = 1000;
const TIME_PATTERN = /^\d{4}-\d\d-\d\d ([01]\d|2[0-3]):[0-5]\d:[0-5]\d\.\d{6}$/;

/** Times are the column's own text, of one length, so that they compare as text. */
interface Key {
  readonly id: string;
  readonly time: string;
}

/** The time with which each id after the position was last delivered. */
type Delivered = Map<string, string>;

/**
 * Reads by a timestamp and an id. A row is stamped before it commits, so the position trails the newest rows.
 * A poll lists the keys after the position, and delivers those that it has not delivered yet.
 */
export class TimeCursor implements Cursor {
  readonly extraSql: readonly string[];
  readonly #table: string;
  readonly #idColumn: Column;
  readonly #timeColumn: Column;
  readonly #id: string;
  readonly #time: string;
  readonly #gapTimeoutMs: number;

  constructor(table: TableName, idColumn: Column, timeColumn: Column, gapTimeoutMs: number) {
    this.#table = quoteTable(table);
    this.#idColumn = idColumn;
    this.#timeColumn = timeColumn;
    this.#id = quoteName(idColumn.name);
    this.#time = quoteName(timeColumn.name);
    this.#gapTimeoutMs = gapTimeoutMs;
    this.extraSql = [timeTextSql(this.#time)];
  }

  async poll({ position, watched }: Progress, poll: Poll): Promise<Progress | undefined> {
    await this.#refuseNullTimes(poll.session);
    const delivered: Delivered = new Map(watched.map(([id = '', time = '']) => [id, time]));
    await this.#collect(position, delivered, poll);
    if (poll.into.rows.length === 0) return undefined;
    const reached = await this.#advance(position, delivered, poll);
    return { position: reached, watched: [...delivered].filter(([, time]) => time >= (reached.time ?? '')) };
  }

  async reach(session: Session): Promise<string | null> {
    await this.#refuseNullTimes(session);
    const [row = []] = await session.rows(`SELECT ${timeTextSql(`MAX(${this.#time})`)} FROM ${this.#table}`);
    return toTextRow(row)[0] ?? null;
  }

  async positionAt(target: SeekTarget, session: Session, nowMs: number): Promise<Position> {
    if (target.to === 'time') return { id: null, time: toTimeText(this.#wallClockMs(target.atMs, session)) };
    if (target.to === 'offsets') {
      const { time, id = null, ...others } = isRecord(target.offsets) ? target.offsets : {};
      const isId = id === null || Number.isSafeInteger(id) || (typeof id === 'string' && this.#isId(id));
      if (isTimeText(time) && isId && Object.keys(others).length === 0)
        return { time, id: id === null ? null : String(id) };
      throw new MillraceError(
        'INVALID_OPTION',
        'Give the offsets as {"time": "2026-01-31 12:00:00.000000", "id": "123"}.',
      );
    }
    // A position at a row from the future would pass over all that is written until then.
    const isPast = `${this.#time} < ${quoteText(toTimeText(this.#wallClockMs(nowMs + 1, session)))}`;
    const [newest] = await session.rows(
      `${this.#keysSql()} WHERE ${isPast} ORDER BY ${this.#time} DESC, ${this.#id} DESC LIMIT 1`,
    );
    return newest ? toKey(newest) : EARLIEST;
  }

  async #collect(position: Position, delivered: Delivered, { session, into, until }: Poll): Promise<void> {
    const bound = until === undefined ? '' : ` AND ${this.#time} <= ${quoteText(until)}`;
    for await (const keys of this.#keysAfter(position, bound, (sql) => session.rows(sql))) {
      const fresh = keys.filter(({ id, time }) => delivered.get(id) !== time);
      while (fresh.length > 0 && into.room > 0) {
        const ids = fresh.splice(0, into.room).map(({ id }) => this.#idSql(id));
        const page = await into.fetch(`${this.#id} IN (${ids.join(',')})`, `${this.#time}, ${this.#id}`);
        // A row may have changed again since its key was listed.
        for (const row of page) delivered.set(String(row[0]), String(row.at(-1)));
      }
      if (into.room === 0) return;
    }
  }

  /** Moves the position over rows that are old enough, and never over one that is undelivered or uncommitted. */
  async #advance(from: Position, delivered: Delivered, { session, nowMs }: Poll): Promise<Position> {
    const horizon = this.#horizon(delivered, this.#wallClockMs(nowMs, session));
    let position = from;
    const upToHorizon = (): Position => (horizon > (position.time ?? '') ? { id: null, time: horizon } : position);
    const bound = delivered.size > MAX_WATCHED_ROWS ? '' : ` AND ${this.#time} < ${quoteText(horizon)}`;
    for await (const keys of this.#keysAfter(from, bound, (sql) => uncommittedRows(session, sql))) {
      for (const key of keys) {
        if (key.time >= horizon && delivered.size <= MAX_WATCHED_ROWS) return upToHorizon();
        if (delivered.get(key.id) !== key.time) return position;
        delivered.delete(key.id);
        position = key;
      }
    }
    return upToHorizon();
  }

  /** The time before which no more rows are expected. A row from the future does not move it past the clock. */
  #horizon(delivered: Delivered, wallClockMs: number): string {
    let newest = '';
    for (const time of delivered.values()) if (time > newest) newest = time;
    const horizonMs = Math.min(Date.parse(`${newest.replace(' ', 'T')}Z`), wallClockMs) - this.#gapTimeoutMs;
    // A zero date parses as NaN.
    return toTimeText(Math.max(horizonMs || 0, FIRST_TIME_MS));
  }

  async *#keysAfter(
    from: Position,
    bound: string,
    read: (sql: string) => Promise<readonly ResultRow[]>,
  ): AsyncIterable<Key[]> {
    for (let after: Position | undefined = from; after !== undefined; ) {
      const order = `ORDER BY ${this.#time}, ${this.#id} LIMIT ${KEYS_PER_PAGE}`;
      const keys: Key[] = (await read(`${this.#keysSql()} WHERE (${this.#afterSql(after)})${bound} ${order}`)).map(
        toKey,
      );
      yield keys;
      after = keys[KEYS_PER_PAGE - 1];
    }
  }

  #keysSql(): string {
    return `SELECT ${this.#id}, ${timeTextSql(this.#time)} FROM ${this.#table}`;
  }

  #afterSql({ time, id }: Position): string {
    if (time === undefined) return `${this.#time} IS NOT NULL`;
    if (id === null) return `${this.#time} >= ${quoteText(time)}`;
    return `${this.#time} > ${quoteText(time)} OR (${this.#time} = ${quoteText(time)} AND ${this.#id} > ${this.#idSql(id)})`;
  }

  #isId(text: string): boolean {
    return integerRange(this.#idColumn) === undefined || /^-?\d+$/.test(text);
  }

  #idSql(id: string): string {
    if (integerRange(this.#idColumn)) return String(BigInt(id));
    return this.#idColumn.kind.endsWith('binary') ? `x'${Buffer.from(id, 'base64').toString('hex')}'` : quoteText(id);
  }

  /** What the column would show at an instant, as if that were UTC. */
  #wallClockMs(atMs: number, session: Session): number {
    const offsetAt = zoneRule(this.#timeColumn.kind === 'timestamp' ? UTC : session.settings.timeZone);
    // The rule takes a wall-clock time. The offset of a day earlier leads to the right one, or to a skipped one.
    const earlier = offsetAt(atMs / 1000 - DAY_SECONDS) ?? offsetAt(atMs / 1000) ?? 0;
    return atMs + 1000 * (offsetAt(atMs / 1000 + earlier) ?? offsetAt(atMs / 1000 + DAY_SECONDS) ?? earlier);
  }

  async #refuseNullTimes(session: Session): Promise<void> {
    if (!this.#timeColumn.isNullable) return;
    const [row] = await session.rows(`${this.#keysSql()} WHERE ${this.#time} IS NULL LIMIT 1`);
    if (row === undefined) return;
    throw new MillraceError(
      'SOURCE_FAILED',
      `The row ${toKey(row).id} of ${this.#table} has no ${this.#time}, and would never be read. Set it to the current time.`,
    );
  }
}

function timeTextSql(time: string): string {
  return `DATE_FORMAT(${time}, '%Y-%m-%d %H:%i:%s.%f')`;
}

function isTimeText(text: unknown): text is string {
  return typeof text === 'string' && TIME_PATTERN.test(text) && dateToDays(text.slice(0, 10)) !== undefined;
}

function toTimeText(wallClockMs: number): string {
  return new Date(wallClockMs).toISOString().replace('T', ' ').replace('Z', '000');
}

function toKey(row: ResultRow): Key {
  const [id, time] = toTextRow(row);
  return { id: String(id), time: String(time) };
}
