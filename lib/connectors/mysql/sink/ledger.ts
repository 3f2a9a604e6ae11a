import type { RefusedRow, WriteContext } from '../../../contracts/sink.ts';
import { newerFormat } from '../../../core/stored.ts';
import { RESTING_TIMEOUTS, type Session } from '../client/session.ts';
import { quoteTable, quoteText, type TableName } from '../client/sql.ts';
import type { LedgerEntry, LedgerTransaction } from './protocol.ts';

const FORMAT_VERSION = 1;
const MIN_IDLE_SECONDS = 2;
const MAX_IDLE_SECONDS = 900;
const HEARTBEAT_MS = 500;

export const LEDGER_KEY = ['query_id', 'lane', 'sink'];

export function createLedgerSql(ledger: TableName): string {
  return (
    `CREATE TABLE IF NOT EXISTS ${quoteTable(ledger)} (query_id VARCHAR(32) NOT NULL, lane VARCHAR(260) NOT NULL, ` +
    'sink VARCHAR(64) NOT NULL, batch_id BIGINT NULL, receipt VARCHAR(500) NOT NULL, format_version INT NOT NULL, ' +
    `PRIMARY KEY (${LEDGER_KEY.join(', ')})) ENGINE=InnoDB DEFAULT CHARSET=ascii COLLATE=ascii_bin`
  );
}

export interface LedgerWrite {
  readonly ledger: TableName;
  readonly sinkName: string;
  readonly context: WriteContext;
  writeRows(): Promise<readonly RefusedRow[]>;
}

/** Runs `work` on a transaction. After a throw the caller drops the connection, which rolls it back. */
export async function inLedgerTransaction<T>(
  session: Session,
  write: LedgerWrite,
  work: (transaction: LedgerTransaction) => Promise<T>,
): Promise<T> {
  const { context, writeRows } = write;
  const ledger = quoteTable(write.ledger);
  const key = [context.queryId, context.lane, write.sinkName].map(quoteText);
  const where = `WHERE ${LEDGER_KEY.map((name, at) => `${name} = ${key[at]}`).join(' AND ')}`;
  const heartbeat = startHeartbeat(session, context);
  let isCommitted = false;

  async function lock(): Promise<LedgerEntry | undefined> {
    // Reading an absent row would lock only a gap, which two writers can both hold. So the row is made first.
    const [[batchId, receipt, version] = []] = await session.rows(
      `${idleLimitSql(context)}; START TRANSACTION;
       INSERT INTO ${ledger} (${LEDGER_KEY.join(', ')}, receipt, format_version)
         VALUES (${key.join(', ')}, '', ${FORMAT_VERSION}) ON DUPLICATE KEY UPDATE sink = sink;
       SELECT batch_id, receipt, format_version FROM ${ledger} ${where} FOR UPDATE`,
    );
    if (Number(version) > FORMAT_VERSION) {
      throw newerFormat(`The row of lane ${context.lane} in the ledger ${ledger}`, Number(version), FORMAT_VERSION);
    }
    return batchId === null ? undefined : { batchId: Number(batchId), receipt: String(receipt) };
  }

  async function commit({ batchId, receipt }: LedgerEntry): Promise<void> {
    clearInterval(heartbeat);
    await session.run(
      `UPDATE ${ledger} SET batch_id = ${batchId}, receipt = ${quoteText(receipt)} ${where}; COMMIT; ${RESTING_TIMEOUTS}`,
    );
    isCommitted = true;
  }

  const result = await work({ lock, writeRows, commit }).finally(() => clearInterval(heartbeat));
  if (!isCommitted) await session.run(`ROLLBACK; ${RESTING_TIMEOUTS}`);
  return result;
}

/** Has the server end the session, and so free the lock, when the writer stays silent for the rest of its lease. */
function idleLimitSql(context: WriteContext): string {
  const leaseSeconds = Math.ceil((context.leaseEndsAtMs() - context.clock.nowMs()) / 1000);
  const seconds = Math.min(MAX_IDLE_SECONDS, Math.max(MIN_IDLE_SECONDS, leaseSeconds));
  return `SET SESSION wait_timeout = ${seconds}, net_read_timeout = ${seconds}, net_write_timeout = ${seconds}`;
}

/**
 * Renews the idle limit while the writer lives and its lease lasts. A frozen process sends nothing.
 * The timer is a real one, because it races the server's own.
 */
function startHeartbeat(session: Session, context: WriteContext): NodeJS.Timeout {
  return setInterval(() => {
    if (session.isBusy || context.leaseEndsAtMs() <= context.clock.nowMs()) return;
    // A failure shows again in the transaction's next statement.
    session.run(idleLimitSql(context)).catch(() => undefined);
  }, HEARTBEAT_MS).unref();
}
