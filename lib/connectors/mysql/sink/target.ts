import { isDeepStrictEqual } from 'node:util';
import type { SinkContext } from '../../../contracts/sink.ts';
import { MillraceError, messageOf } from '../../../core/errors.ts';
import { ERRNO, errnoOf } from '../client/server-errors.ts';
import type { Session } from '../client/session.ts';
import { quoteName, quoteTable, type TableName } from '../client/sql.ts';
import { describeTable, NEXT_ID_PATTERN, primaryKeyOf, showDefinition, type TableInfo } from '../client/table-info.ts';
import { createTableSql } from './create-table.ts';
import { createLedgerSql, LEDGER_KEY } from './ledger.ts';
import type { SinkOptions } from './options.ts';
import { type Intent, intentOf, mismatch, planWrite, requireTransactional, type WritePlan } from './write-plan.ts';

/** The sink's two tables: makes and checks them, always outside a transaction, since DDL would commit that. */
export class Target {
  readonly ledger: TableName;
  readonly #options: SinkOptions;
  #known: { readonly basis: unknown; readonly plan: WritePlan } | undefined;

  constructor(options: SinkOptions) {
    this.#options = options;
    this.ledger = { name: options.ledgerTable.name, database: options.ledgerTable.database ?? options.table.database };
  }

  /** Creates what is missing. A table that exists needs no CREATE privilege. */
  async prepare(session: Session, context: SinkContext): Promise<WritePlan> {
    const intent = intentOf(this.#options, context);
    const table = await ensure(session, this.#options.table, () => this.#createSql(session, intent));
    const plan = await checkedPlan(session, intent, table);
    checkLedger(await ensure(session, this.ledger, async () => createLedgerSql(this.ledger)));
    return plan;
  }

  /** The plan for the table as it is now, so that an ALTER TABLE needs no restart and changes no value silently. */
  async currentPlan(session: Session, context: SinkContext): Promise<WritePlan> {
    const definition = (await showDefinition(session, this.#options.table))?.replace(NEXT_ID_PATTERN, '');
    const basis = [definition, session.settings, context.schema.fields, context.keys, context.outputMode];
    if (this.#known && isDeepStrictEqual(this.#known.basis, basis)) return this.#known.plan;
    const plan = await this.prepare(session, context);
    this.#known = definition === undefined ? undefined : { basis, plan };
    return plan;
  }

  /** Checks the tables that exist, and the user's privileges on them, with statements that touch no row. */
  async check(session: Session, context: SinkContext): Promise<void> {
    const intent = intentOf(this.#options, context);
    const table = await describeTable(session, this.#options.table);
    const ledger = await describeTable(session, this.ledger);
    if (table) {
      const { columns, key, deletesSql } = await checkedPlan(session, intent, table);
      const names = columns.map(({ column }) => quoteName(column.name));
      await tryPrivileges(session, table, names, key !== undefined);
      if (context.truncate || deletesSql) await session.run(`DELETE FROM ${table.name} WHERE FALSE`);
    } else {
      await tryCreate(session, await this.#createSql(session, intent));
    }
    if (ledger) {
      checkLedger(ledger);
      await tryPrivileges(session, ledger, [...LEDGER_KEY, 'batch_id', 'receipt', 'format_version'], true);
    } else {
      await tryCreate(session, createLedgerSql(this.ledger));
    }
  }

  #createSql(session: Session, { fields, key = [], isGroupKey }: Intent): Promise<string> {
    const { table } = this.#options;
    if (key === 'primary')
      throw mismatch(`There is no table ${quoteTable(table)}. To create it, give the option "key".`);
    return createTableSql(session, { table, fields, key, allowsNullKeys: isGroupKey });
  }
}

async function ensure(session: Session, name: TableName, createSql: () => Promise<string>): Promise<TableInfo> {
  const existing = await describeTable(session, name);
  if (existing) return existing;
  const sql = await createSql();
  await session.run(sql).catch((error: unknown) => refuseCreate(error, sql));
  const created = await describeTable(session, name);
  if (created) return created;
  throw new MillraceError('SINK_FAILED', `${quoteTable(name)} was dropped as soon as it was made.`, {
    retryable: true,
  });
}

/** Preparing a statement checks the privilege for it. */
async function tryCreate(session: Session, sql: string): Promise<void> {
  await session
    .run(`SET @ddl = x'${Buffer.from(sql).toString('hex')}'; PREPARE ddl FROM @ddl; DEALLOCATE PREPARE ddl`)
    .catch((error: unknown) => refuseCreate(error, sql));
}

function refuseCreate(error: unknown, sql: string): never {
  if (errnoOf(error) !== ERRNO.tableAccessDenied) throw error;
  const advice = `Grant the user CREATE, or grant access to a table that you make with: ${sql}`;
  throw new MillraceError('SINK_FAILED', `MySQL: ${messageOf(error)}. ${advice}`, { cause: error });
}

async function tryPrivileges(session: Session, table: TableInfo, names: string[], updates: boolean): Promise<void> {
  const nulls = names.map(() => 'NULL').join(', ');
  await session.run(`INSERT INTO ${table.name} (${names.join(', ')}) SELECT ${nulls} FROM DUAL WHERE FALSE`);
  const assignments = names.map((name) => `${name} = ${name}`).join(', ');
  if (updates) await session.run(`UPDATE ${table.name} SET ${assignments} WHERE FALSE`);
}

async function checkedPlan(session: Session, intent: Intent, table: TableInfo): Promise<WritePlan> {
  const plan = planWrite(intent, table, session.settings.timeZone);
  if (plan.key?.length === 0 && (await session.rows(`SELECT 1 FROM ${table.name} LIMIT 2`)).length > 1) {
    throw mismatch(`An aggregate with no key is one row, and ${table.name} holds several. Give it a table of its own.`);
  }
  return plan;
}

function checkLedger(ledger: TableInfo): void {
  requireTransactional(ledger);
  if (!isDeepStrictEqual(primaryKeyOf(ledger), LEDGER_KEY)) {
    throw mismatch(
      `${ledger.name} is not a ledger: its primary key is not (${LEDGER_KEY.join(', ')}). Set "ledgerTable".`,
    );
  }
}
