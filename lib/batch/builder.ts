import type { BadRecord, Origin, Rejects } from '../contracts/bad-record.ts';
import type { BatchBuilder, SourceRecord } from '../contracts/source.ts';
import type { StoredFrame, TableWriter, Workspace } from '../contracts/workspace.ts';
import { type Cell, rowEncoder, ValueError } from '../core/cells.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Field } from '../core/types.ts';
import { valueToJson } from '../core/value-text.ts';
import { rejectNulls } from './bad-rows.ts';
import { ORIGIN_FIELDS, originCells } from './origin.ts';
import { columnDefinitions } from './sql.ts';

/** Gathers what a source reads into one table. */
export class TableBuilder implements BatchBuilder {
  readonly schema: AnySchema;
  readonly workspace: Workspace;
  readonly keepsRaw: boolean;
  readonly #rejects: Rejects;
  readonly #fields: readonly Field[];
  readonly #encode: (row: unknown) => Cell[];
  #table: string | undefined;
  /** Stays open over successive calls that add rows from JavaScript. */
  #writer: TableWriter | undefined;
  /** Without the open writer's. */
  #rowCount = 0;
  #hasUncheckedRows = false;

  constructor(schema: AnySchema, workspace: Workspace, rejects: Rejects) {
    this.schema = schema;
    this.workspace = workspace;
    this.keepsRaw = rejects.keepsRaw;
    this.#rejects = rejects;
    this.#fields = [...schema.fields, ...ORIGIN_FIELDS];
    this.#encode = rowEncoder(schema.fields);
  }

  /** How many rows have been added so far. */
  get rowCount(): number {
    return this.#rowCount + (this.#writer?.rowCount ?? 0);
  }

  reject(record: BadRecord): void {
    this.#rejects.reject(record);
  }

  addRows(rows: Iterable<unknown>, first: Origin = {}): Promise<void> {
    let position = BigInt(first.position ?? this.rowCount);
    function* records(): Iterable<SourceRecord> {
      for (const row of rows) yield { row, origin: { ...first, position: position++ } };
    }
    return this.addRecords(records());
  }

  addRecords(records: Iterable<SourceRecord>): Promise<void> {
    return this.addCells(this.#checked(records));
  }

  async addCells(rows: Iterable<readonly Cell[]>): Promise<void> {
    const writer = await this.openWriter();
    for (const cells of rows) writer.append(cells);
  }

  async openWriter(): Promise<TableWriter> {
    this.#writer ??= await this.workspace.createWriter(this.#fields);
    return this.#writer;
  }

  async addSql(select: string): Promise<number> {
    await this.#drainWriter();
    this.#table ??= this.workspace.tableName();
    const added = await this.workspace.run(
      `${this.#create(this.#table)}; INSERT INTO ${this.#table} BY NAME ${select}`,
    );
    this.#rowCount += added;
    this.#hasUncheckedRows = true;
    return added;
  }

  async finish(): Promise<StoredFrame> {
    await this.#drainWriter();
    const relation = this.#table ?? this.workspace.tableName();
    if (this.#table === undefined) await this.workspace.run(this.#create(relation));
    const frame = { schema: this.schema, relation, rowCount: this.#rowCount };
    return this.#hasUncheckedRows ? rejectNulls(frame, 'decode', this) : frame;
  }

  *#checked(records: Iterable<SourceRecord>): Iterable<Cell[]> {
    for (const { row, origin, raw } of records) {
      const kept = this.keepsRaw ? (raw ?? Buffer.from(valueToJson(row))) : undefined;
      try {
        yield this.#encode(row).concat(originCells(origin, kept));
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        this.reject({ stage: 'decode', reason: error.message, origin, raw: kept });
      }
    }
  }

  #create(table: string): string {
    return `CREATE TABLE IF NOT EXISTS ${table} (${columnDefinitions(this.#fields)})`;
  }

  async #drainWriter(): Promise<void> {
    const written = this.#writer?.finish();
    this.#writer = undefined;
    if (written === undefined) return;
    this.#rowCount += written.rowCount;
    if (this.#table === undefined) this.#table = written.name;
    else await this.workspace.run(`INSERT INTO ${this.#table} FROM ${written.name}; DROP TABLE ${written.name}`);
  }
}
