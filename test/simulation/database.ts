import { type LedgerDatabase, writeOnce } from '../../lib/connectors/mysql/sink/protocol.ts';
import type { Sink } from '../../lib/contracts/sink.ts';
import type { Host } from './host.ts';
import type { World } from './world.ts';

const LOCK_WAIT_MS = 4000;
const LOCK_POLL_MS = 200;
const MIN_IDLE_MS = 2000;

class TransientError extends Error {}

/** One connection's transaction, as the server sees it. */
interface Transaction {
  readonly idleLimitMs: number;
  lastHeardMs: number;
  isOver?: boolean;
}

/** One table and its ledger, with InnoDB's row locks and a server that ends idle sessions. */
export class Database {
  rows: { row: object; step: number }[] = [];
  readonly ledger = new Map<string, { batchId: number; receipt: string }>();
  readonly #locks = new Map<string, Transaction>();
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  async lock(key: string, transaction: Transaction) {
    const { scheduler, faults } = this.#world;
    for (let waitedMs = 0; this.#locks.has(key) && this.#isOpen(this.#locks.get(key)); waitedMs += LOCK_POLL_MS) {
      if (waitedMs === 0) faults.count('wait for a row lock');
      if (waitedMs >= LOCK_WAIT_MS) throw new TransientError('lock wait timeout');
      await scheduler.sleep(LOCK_POLL_MS);
    }
    transaction.lastHeardMs = scheduler.nowMs;
    this.hear(transaction);
    this.#locks.set(key, transaction);
    return this.ledger.get(key);
  }

  hear(transaction: Transaction): void {
    if (!this.#isOpen(transaction)) throw new TransientError('the server has gone away');
    transaction.lastHeardMs = this.#world.scheduler.nowMs;
  }

  insert(rows: readonly object[], replaces: boolean): void {
    const { step } = this.#world.scheduler;
    this.rows = [...(replaces ? [] : this.rows), ...rows.map((row) => ({ row, step }))];
  }

  #isOpen(transaction: Transaction): boolean {
    if (!transaction.isOver && this.#world.scheduler.nowMs - transaction.lastHeardMs > transaction.idleLimitMs) {
      this.#world.faults.count('idle transaction ended by the server');
      transaction.isOver = true;
    }
    return !transaction.isOver;
  }
}

/** The MySQL sink's protocol over a `Database`. The table refuses the rows that `refuses` picks. */
export function databaseSink(name: string, host: Host, world: World, refuses = (_row) => false): Sink {
  const server = world.database(name);
  const failure = (reason: string) => new TransientError(reason);
  const send = (statement, effect) => host.call({ service: name, name: statement, isWrite: true, failure }, effect);
  return {
    name,
    capabilities: { outputModes: ['append', 'update', 'complete'], truncate: true, guarantee: 'exactly-once' },
    addBatch(batchId, batch, context) {
      const key = `${context.queryId}/${context.lane}`;
      const transact: LedgerDatabase['transact'] = async (work) => {
        const idleLimitMs = Math.max(MIN_IDLE_MS, context.leaseEndsAtMs() - context.clock.nowMs());
        const transaction: Transaction = { idleLimitMs, lastHeardMs: 0 };
        let uncommitted: object[] = [];
        const writeRows = async () => {
          const rows = await batch.collect();
          return send(`insert ${key} batch ${batchId}`, () => {
            server.hear(transaction);
            const refused = rows.flatMap((row, index) => (refuses(row) ? [{ index, reason: 'too long' }] : []));
            if (refused.length > 0) world.faults.count('row refused by a sink');
            uncommitted = rows.filter((_, at) => !refused.some(({ index }) => index === at));
            if (world.plant.commitsRowsAtOnce) server.insert(uncommitted.splice(0), false);
            return refused;
          });
        };
        const commit = (entry) =>
          send(`commit ${key} batch ${batchId}`, () => {
            server.hear(transaction);
            server.insert(uncommitted, context.truncate);
            server.ledger.set(key, entry);
            transaction.isOver = true;
          });
        try {
          return await work({
            lock: () => send(`lock ${key}`, () => server.lock(key, transaction)),
            writeRows,
            commit,
          });
        } finally {
          // When this is lost, or the process is dead, only the idle limit frees the lock.
          const rollBack = () => Object.assign(transaction, { isOver: true });
          if (!transaction.isOver) await send(`roll back ${key}`, rollBack).catch(() => undefined);
        }
      };
      return writeOnce({ transact, isTransient: (error) => error instanceof TransientError }, batchId, context);
    },
  };
}
