import type { BatchBuilder, SourceContext } from '../../../contracts/source.ts';
import type { StaticTable } from '../../../contracts/static-table.ts';
import type { Schema } from '../../../core/schema.ts';
import { Pool } from '../client/pool.ts';
import { explained } from '../client/server-errors.ts';
import type { Session } from '../client/session.ts';
import { quoteTable } from '../client/sql.ts';
import type { TableInfo } from '../client/table-info.ts';
import { exactValueSql, requireTable, select } from './columns.ts';
import type { TableOptions } from './options.ts';
import { toTextRow } from './row-collector.ts';
import { addStaged, type TextRow } from './staged-rows.ts';

const CHUNK_ROWS = 2048;

export class MysqlTable implements StaticTable {
  readonly #options: TableOptions;
  readonly #pool: Pool;

  constructor(options: TableOptions) {
    this.#options = options;
    this.#pool = new Pool(options, 1);
  }

  schema(context: SourceContext): Promise<Schema> {
    return this.#use(context, async (_, table) => select(table, this.#options.schema).schema);
  }

  /** One statement, so that the rows are of one moment. */
  read(into: BatchBuilder, context: SourceContext): Promise<void> {
    return this.#use(context, async (session, table) => {
      const { columns } = select(table, into.schema);
      const about = { place: `table ${this.#options.table.name}, row`, timeZone: session.settings.timeZone, columns };
      const rows: TextRow[] = [];
      let count = 0;
      for await (const row of session.stream(`SELECT ${columns.map(exactValueSql).join(', ')} FROM ${table.name}`)) {
        rows.push(toTextRow([++count, ...row]));
        if (rows.length === CHUNK_ROWS) await addStaged({ ...about, rows: rows.splice(0) }, into);
      }
      await addStaged({ ...about, rows }, into);
    });
  }

  stop(): void {
    this.#pool.close();
  }

  #use<T>(context: SourceContext, work: (session: Session, table: TableInfo) => Promise<T>): Promise<T> {
    const { table } = this.#options;
    return this.#pool
      .use(context, async (session) => work(session, await requireTable(session, table)))
      .catch((error: unknown) => {
        throw explained(error, `MySQL table ${quoteTable(table)}`, 'SOURCE_FAILED');
      });
  }
}
