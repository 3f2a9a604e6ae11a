import { sameKey } from '../columns.ts';
import { isSegmentDue, type Segment } from './manifest.ts';

/** The columns of a step's state. Each name starts with `_mr_`, so that it can stand beside an input's. */
export interface StateLayout {
  /** What rows are looked up by. */
  readonly keys: readonly string[];
  /** Tells a key's rows apart, where it has several. */
  readonly subKey?: string;
  readonly values: readonly { readonly name: string; readonly sqlType: string }[];
}

export interface LoadedSegment extends Segment {
  /** The file's rows with `_mr_hash`, the hash of their keys. */
  readonly table: string;
}

export function identityOf({ keys, subKey }: StateLayout): string[] {
  return subKey ? [...keys, subKey] : [...keys];
}

export function hashOf({ keys }: StateLayout): string {
  return `hash(${keys.join(', ')})`;
}

/** SQL over one committed version of a step's state. Its tables never change, so any number of runs can read them. */
export class StateView {
  readonly layout: StateLayout;
  readonly segments: readonly LoadedSegment[];
  /** Rows whose `_mr_due` is at or before this are due in this batch. */
  readonly dueMs: number | undefined;
  /** A condition on `_mr_due`, never null. */
  readonly isDue: string;
  /** The layout's columns and `_mr_due`. */
  readonly columns: string;

  constructor(layout: StateLayout, segments: readonly LoadedSegment[], dueMs: number | undefined) {
    this.layout = layout;
    this.segments = segments;
    this.dueMs = dueMs;
    this.isDue = dueMs === undefined ? 'false' : `coalesce(_mr_due <= ${dueMs}, false)`;
    this.columns = [...identityOf(layout), ...layout.values.map((value) => value.name), '_mr_due'].join(', ');
  }

  /**
   * A query for the rows of every key that is in `batch`, a relation with the key's columns, or that has a row due.
   * It may give rows of other keys too, since it compares hashes.
   */
  find(batch: string): string {
    const { layout, segments, columns } = this;
    if (segments.length === 0) {
      const subKey = layout.subKey ? [`NULL::BIGINT AS ${layout.subKey}`] : [];
      const values = layout.values.map(({ name, sqlType }) => `NULL::${sqlType} AS ${name}`);
      return `SELECT ${[...layout.keys, ...subKey, ...values].join(', ')}, NULL::BIGINT AS _mr_due FROM ${batch} LIMIT 0`;
    }
    const due = segments
      .filter((segment) => isSegmentDue(segment, this.dueMs))
      .map(
        ({ table, nextDueMs }) => `SELECT _mr_hash FROM ${table} WHERE _mr_due BETWEEN ${nextDueMs} AND ${this.dueMs}`,
      );
    const wanted = [`SELECT ${hashOf(layout)} FROM ${batch}`, ...due].join(' UNION ALL ');
    const tables = segments.map((segment) => segment.table);
    return `SELECT ${columns} FROM (${this.#newest(tables, `_mr_hash IN (${wanted})`)}) WHERE NOT _mr_gone`;
  }

  /** A query for the newest version of each row in `delta` and the segments from `first` on, removed rows included. */
  merged(first: number, delta: string): string {
    const [oldest, ...others] = this.segments.slice(first).map((segment) => segment.table);
    const newer = this.#newest([...others, delta], 'true');
    if (oldest === undefined) return newer;
    // The oldest is the largest by far, and this way it is streamed, not sorted.
    return `WITH newer AS MATERIALIZED (${newer})
      SELECT ${this.columns}, _mr_gone FROM ${oldest} AS oldest
      ANTI JOIN newer ON ${sameKey(identityOf(this.layout), 'oldest', 'newer')}
      UNION ALL FROM newer`;
  }

  /** A relation of all rows that there are once `changes` are made. */
  after(changes: string): string {
    return `(FROM (${this.merged(0, changes)}) WHERE NOT _mr_gone)`;
  }

  #newest(relations: readonly string[], condition: string): string {
    const versions = relations.map((relation, age) => `SELECT *, ${age} AS _mr_age FROM ${relation}`);
    const select = `SELECT ${this.columns}, _mr_gone FROM (${versions.join(' UNION ALL BY NAME ')}) WHERE ${condition}`;
    if (relations.length === 1) return select;
    return `${select} QUALIFY _mr_age = max(_mr_age) OVER (PARTITION BY ${identityOf(this.layout).join(', ')})`;
  }
}
