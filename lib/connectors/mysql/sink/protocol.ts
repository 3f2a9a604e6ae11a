import type { RefusedRow, WriteContext, WriteResult } from '../../../contracts/sink.ts';

/** The last batch that a lane has written through a sink. */
export interface LedgerEntry {
  readonly batchId: number;
  readonly receipt: string;
}

/** One attempt at one batch, for one (queryId, lane, sink name). */
export interface LedgerTransaction {
  /** Locks the ledger's row until the transaction ends, also when there is none yet, and reads it. */
  lock(): Promise<LedgerEntry | undefined>;
  /** Changes the table. Returns the rows that were left out for their content. */
  writeRows(): Promise<readonly RefusedRow[]>;
  /** Stores the entry and commits it with the rows. After a throw, that may or may not have happened. */
  commit(entry: LedgerEntry): Promise<void>;
}

export interface LedgerDatabase {
  /** Runs `work` in a new transaction, and rolls back whatever it did not commit. */
  transact<T>(work: (transaction: LedgerTransaction) => Promise<T>): Promise<T>;
  /** Whether an error is a deadlock, a lock timeout or a lost connection. */
  isTransient(error: unknown): boolean;
}

const MAX_ATTEMPTS = 6;
const FIRST_PAUSE_MS = 20;

/**
 * Writes a batch unless the ledger has it already. The lock makes writers take turns, and each looks at the ledger
 * only once it is its turn. So trying again is always safe, and is also how a commit with no reply is settled.
 */
export async function writeOnce(
  database: LedgerDatabase,
  batchId: number,
  context: Pick<WriteContext, 'seal' | 'clock' | 'deadline'>,
): Promise<WriteResult> {
  const attempt = async (transaction: LedgerTransaction): Promise<WriteResult> => {
    const last = await transaction.lock();
    if (last !== undefined && last.batchId >= batchId) return { receipt: last.batchId === batchId ? last.receipt : '' };
    const receipt = await context.seal(await transaction.writeRows());
    await transaction.commit({ batchId, receipt });
    return { receipt };
  };
  for (let attempts = 1; ; attempts++) {
    try {
      return await database.transact(attempt);
    } catch (error) {
      if (attempts === MAX_ATTEMPTS || !database.isTransient(error)) throw error;
    }
    await context.clock.sleep(FIRST_PAUSE_MS * 2 ** (attempts - 1), context.deadline.signal);
    context.deadline.throwIfPassed();
  }
}
