import { originCells } from '../../batch/origin.ts';
import { identifier, literal, sqlType } from '../../batch/sql.ts';
import type { Origin } from '../../contracts/bad-record.ts';
import type { BatchBuilder } from '../../contracts/source.ts';
import type { ColumnWriter } from '../../contracts/workspace.ts';
import { type Cell, ValueError } from '../../core/cells.ts';
import { decimalToText } from '../../core/decimal.ts';
import { MillraceError } from '../../core/errors.ts';
import type { DataType, Field } from '../../core/types.ts';

/** A record before it is decoded. */
export interface RawRecord {
  readonly origin: Origin;
  readonly bytes?: Uint8Array | undefined;
}

/** For a decoder that fills the columns itself. */
export interface OpenRows {
  /** The schema's, without those that are the same for a whole file. */
  readonly columns: readonly ColumnWriter[];
  /** Ends a row whose record lies from `start` to `end`. */
  endRow(origin: Origin, bytes: Uint8Array, start: number, end: number): void;
}

/** Takes decoded rows to a batch, with their origin, and with the columns that are the same for a whole file. */
export class RowLoader {
  readonly into: BatchBuilder;
  /** By their place in the schema, ascending. */
  readonly #constants: readonly { at: number; name: string; type: DataType; cell: Cell }[];

  constructor(into: BatchBuilder, constants: ReadonlyMap<string, Cell> = new Map()) {
    this.into = into;
    this.#constants = into.schema.fields.flatMap((field, at) =>
      constants.has(field.name) ? [{ ...field, at, cell: constants.get(field.name) ?? null }] : [],
    );
  }

  /** Adds a row for each record. One for which `decode` throws `ValueError` is rejected. */
  add<T extends RawRecord>(records: Iterable<T>, decode: (record: T) => Cell[]): Promise<void> {
    return this.into.addCells(this.#decoded(records, decode));
  }

  async open(): Promise<OpenRows> {
    const { schema, keepsRaw } = this.into;
    const writer = await this.into.openWriter();
    const constants = this.#constants;
    const [partition, place, position, raw] = writer.columns.slice(schema.fields.length);
    return {
      columns: writer.columns.filter((_, at) => at < schema.fields.length && !constants.some((each) => each.at === at)),
      endRow(origin, bytes, start, end) {
        for (const { at, cell } of constants) writer.columns[at]?.add(cell);
        partition?.add(origin.partition ?? null);
        place?.add(origin.place ?? null);
        position?.add(origin.position ?? null);
        if (keepsRaw) raw?.addBytes(bytes, start, end);
        else raw?.addNull();
        writer.endRow();
      },
    };
  }

  reject({ origin, bytes }: RawRecord, reason: string): void {
    this.into.reject({ stage: 'decode', reason, origin, raw: this.into.keepsRaw ? bytes : undefined });
  }

  async addQuery(columns: readonly string[], from: string): Promise<void> {
    const constants = this.#constants.map(({ name, type, cell }) => `${cellSql(type, cell)} AS ${identifier(name)}`);
    await this.into.addSql(`SELECT ${[...columns, ...constants].join(', ')} FROM ${from}`);
  }

  /** False, with nothing added, when DuckDB refuses the query: decode the same records with `add` then. */
  async tryQuery(columns: readonly string[], from: string): Promise<boolean> {
    try {
      await this.addQuery(columns, from);
      return true;
    } catch (error) {
      if (isRefusedQuery(error)) return false;
      throw error;
    }
  }

  *#decoded<T extends RawRecord>(records: Iterable<T>, decode: (record: T) => Cell[]): Iterable<Cell[]> {
    for (const record of records) {
      let cells: Cell[];
      try {
        cells = decode(record);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        this.reject(record, error.message);
        continue;
      }
      for (const { at, cell } of this.#constants) cells.splice(at, 0, cell);
      cells.push(...originCells(record.origin, this.into.keepsRaw ? record.bytes : undefined));
      yield cells;
    }
  }
}

/** An entry of a select list. A null where none is allowed fails the query, so that the reference names the record. */
export function checkedColumn({ name, type }: Field, sql: string): string {
  return `${type.nullable ? sql : `coalesce(${sql}, error('null'))`} AS ${identifier(name)}`;
}

/** Whether DuckDB could not make sense of its input. Running out of memory or disk is something else. */
export function isRefusedQuery(error: unknown): error is MillraceError {
  return error instanceof MillraceError && error.code === 'SQL_FAILED' && !error.retryable;
}

/** A scalar cell as SQL. */
function cellSql(type: DataType, cell: Cell): string {
  if (cell === null) return `NULL::${sqlType(type)}`;
  if (cell instanceof Uint8Array) return `unhex('${Buffer.from(cell).toString('hex')}')`;
  if (type.kind === 'timestamp') return `make_timestamptz(${cell}::BIGINT)`;
  if (type.kind === 'date') return `DATE '1970-01-01' + ${cell}`;
  const text = type.kind === 'decimal' && typeof cell === 'bigint' ? decimalToText(cell, type.scale) : String(cell);
  return `${literal(text)}::${sqlType(type)}`;
}
