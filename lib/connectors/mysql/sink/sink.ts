import type {
  Sink,
  SinkBatch,
  SinkCapabilities,
  SinkContext,
  WriteContext,
  WriteResult,
} from '../../../contracts/sink.ts';
import { MillraceError } from '../../../core/errors.ts';
import { Pool } from '../client/pool.ts';
import { explained, isTransient } from '../client/server-errors.ts';
import { quoteTable } from '../client/sql.ts';
import { describeTable } from '../client/table-info.ts';
import { inLedgerTransaction, type LedgerWrite } from './ledger.ts';
import type { SinkOptions } from './options.ts';
import { type LedgerDatabase, writeOnce } from './protocol.ts';
import { Target } from './target.ts';
import { writeRows } from './write-rows.ts';

export class MysqlSink implements Sink {
  readonly name: string;
  readonly capabilities: SinkCapabilities = {
    outputModes: ['append', 'update', 'complete'],
    truncate: true,
    guarantee: 'exactly-once',
  };
  readonly #options: SinkOptions;
  readonly #pool: Pool;
  readonly #target: Target;

  constructor(options: SinkOptions) {
    if (options.mode === 'append' && (options.key ?? options.deleteColumn) !== undefined) {
      throw new MillraceError(
        'INVALID_OPTION',
        'mysql sink: "key" and "deleteColumn" need the mode upsert, not append.',
      );
    }
    this.name = options.name;
    this.#options = options;
    this.#pool = new Pool(options, options.maxConnections);
    this.#target = new Target(options);
  }

  async open(context: SinkContext): Promise<void> {
    await this.#explain(this.#pool.use(context, (session) => this.#target.prepare(session, context)));
  }

  addBatch(batchId: number, batch: SinkBatch, context: WriteContext): Promise<WriteResult> {
    const database: LedgerDatabase = {
      isTransient,
      transact: (work) =>
        this.#pool.use(context, async (session) => {
          const plan = await this.#target.currentPlan(session, context);
          const write: LedgerWrite = {
            ledger: this.#target.ledger,
            sinkName: this.name,
            context,
            writeRows: () => writeRows(session, plan, batch, context),
          };
          return inLedgerTransaction(session, write, work);
        }),
    };
    return this.#explain(writeOnce(database, batchId, context));
  }

  async exists(context: SinkContext): Promise<boolean> {
    const table = this.#pool.use(context, (session) => describeTable(session, this.#options.table));
    return (await this.#explain(table)) !== undefined;
  }

  check(context: SinkContext): Promise<void> {
    return this.#explain(this.#pool.use(context, (session) => this.#target.check(session, context)));
  }

  close(): void {
    this.#pool.close();
  }

  #explain<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      throw explained(error, `MySQL table ${quoteTable(this.#options.table)}`, 'SINK_FAILED');
    });
  }
}
