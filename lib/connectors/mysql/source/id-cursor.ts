import type { SeekTarget } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import type { Session } from '../client/session.ts';
import { inGroups, quoteName, quoteTable, type TableName } from '../client/sql.ts';
import { type Column, integerRange, NEXT_ID_PATTERN, showDefinition } from '../client/table-info.ts';
import type { Cursor, Poll, Position, Progress } from './cursor.ts';
import { type RowCollector, uncommittedRows } from './row-collector.ts';

const MAX_GAPS = 10_000;
const GAPS_PER_QUERY = 250;

/** Ids that were skipped, from `low` to `high`. A transaction may yet commit one, or may have rolled back. */
interface Gap {
  readonly low: bigint;
  readonly high: bigint;
  readonly sinceMs: number;
}

/** Reads by an increasing id. Ids are not committed in order, so each poll also looks into the gaps left earlier. */
export class IdCursor implements Cursor {
  readonly extraSql = [];
  readonly #table: TableName;
  readonly #column: Column;
  readonly #id: string;
  readonly #gapTimeoutMs: number;

  constructor(table: TableName, column: Column, gapTimeoutMs: number) {
    this.#table = table;
    this.#column = column;
    this.#id = quoteName(column.name);
    this.#gapTimeoutMs = gapTimeoutMs;
  }

  async poll({ position, watched }: Progress, poll: Poll): ReturnType<Cursor['poll']> {
    const { session, into, nowMs, until } = poll;
    const next = position.id === null ? (integerRange(this.#column)?.[0] ?? 0n) : BigInt(position.id) + 1n;
    const gaps = watched.map(([low = '', high = '', since]) => ({
      low: BigInt(low),
      high: BigInt(high),
      sinceMs: Number(since),
    }));
    for (const group of inGroups(gaps, GAPS_PER_QUERY)) await this.#collect(this.#within(group), into);
    await this.#collect(
      `${this.#id} >= ${next}${until === undefined ? '' : ` AND ${this.#id} <= ${BigInt(until)}`}`,
      into,
    );

    const ids = into.rows.map(([id]) => BigInt(String(id)));
    const highest = ids.at(-1) ?? next - 1n;
    if (highest < next && position.id !== null) await this.#refuseRestartedIds(session, position.id);
    if (ids.length === 0) return undefined;
    if (highest >= next) gaps.push({ low: next, high: highest, sinceMs: nowMs });
    const kept = await this.#stillWatched(without(gaps, ids), poll);
    const last = highest >= next ? highest : next - 1n;
    return {
      position: { id: String(last) },
      watched: kept.map(({ low, high, sinceMs }) => [low, high, sinceMs].map(String)),
      lag: into.room > 0 ? 0 : await this.#lagAfter(last, session),
    };
  }

  async reach(session: Session): Promise<string | null> {
    const [[id = null] = []] = await session.rows(`SELECT MAX(${this.#id}) FROM ${quoteTable(this.#table)}`);
    return id === null ? null : String(BigInt(String(id)));
  }

  async positionAt(target: SeekTarget, session: Session): Promise<Position> {
    if (target.to === 'latest') return { id: await this.reach(session) };
    const { id: given, ...others } = target.to === 'offsets' && isRecord(target.offsets) ? target.offsets : {};
    const isExact = typeof given === 'string' ? /^-?\d+$/.test(given) : Number.isSafeInteger(given);
    if (isExact && Object.keys(others).length === 0) return { id: String(given) };
    throw new MillraceError(
      'INVALID_OPTION',
      'A MySQL source that reads by id knows no times. Give the last id to leave out, as the offsets {"id": "123"}.',
    );
  }

  /** Adds the rows that meet a condition, in the order of their ids, while there is room. */
  async #collect(condition: string, into: RowCollector): Promise<void> {
    let after = '';
    for (let room = into.room; room > 0; room = into.room) {
      const page = await into.fetch(`(${condition})${after}`, this.#id);
      if (page.length < room) return;
      after = ` AND ${this.#id} > ${BigInt(String(page.at(-1)?.[0]))}`;
    }
  }

  /** Lets go of the gaps that are too old or too many, unless one holds a row, committed or not. */
  async #stillWatched(gaps: readonly Gap[], { session, nowMs }: Poll): Promise<Gap[]> {
    const isDue = (gap: Gap, at: number): boolean =>
      at < gaps.length - MAX_GAPS || nowMs - gap.sinceMs >= this.#gapTimeoutMs;
    const empty = new Set<Gap>();
    for (const group of inGroups(gaps.filter(isDue), GAPS_PER_QUERY)) {
      const sql = `SELECT 1 FROM ${quoteTable(this.#table)} WHERE ${this.#within(group)} LIMIT 1`;
      if ((await uncommittedRows(session, sql)).length === 0) for (const gap of group) empty.add(gap);
    }
    return gaps.filter((gap) => !empty.has(gap));
  }

  #within(gaps: readonly Gap[]): string {
    return gaps.map(({ low, high }) => `${this.#id} BETWEEN ${low} AND ${high}`).join(' OR ');
  }

  /** Only drawn ids lie close enough together for their difference to stand for a count. */
  async #lagAfter(last: bigint, session: Session): Promise<number | undefined> {
    if (!this.#column.isAutoIncrement) return undefined;
    return Math.max(0, Number(BigInt((await this.reach(session)) ?? last) - last));
  }

  async #refuseRestartedIds(session: Session, lastId: string): Promise<void> {
    if (!this.#column.isAutoIncrement) return;
    const [, nextId = '1'] = NEXT_ID_PATTERN.exec((await showDefinition(session, this.#table)) ?? '') ?? [];
    if (BigInt(nextId) > BigInt(lastId) || (await this.reach(session)) === lastId) return;
    throw new MillraceError(
      'SOURCE_CHANGED',
      `${quoteTable(this.#table)} has been read up to the id ${lastId}, and its next id is ${nextId}, so new rows would ` +
        'be missed. If it was truncated or restored, use `millrace reset` to say where to go on.',
    );
  }
}

/** What is left of the gaps. Both lists ascend, and every id is in a gap. */
function without(gaps: readonly Gap[], ids: readonly bigint[]): Gap[] {
  const left: Gap[] = [];
  let at = 0;
  for (const gap of gaps) {
    let low = gap.low;
    for (let id = ids[at]; id !== undefined && id <= gap.high; id = ids[++at]) {
      if (id > low) left.push({ ...gap, low, high: id - 1n });
      low = id + 1n;
    }
    if (low <= gap.high) left.push({ ...gap, low });
  }
  return left;
}
