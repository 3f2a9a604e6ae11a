import { createReadStream, type ReadStream } from 'node:fs';
import type { QueryOptions } from 'mysql2';
import { isRecord } from '../../../core/json.ts';
import { connect, type Link } from './connect.ts';
import { ConnectionLost, isDisconnect } from './server-errors.ts';
import type { Settings } from './settings.ts';

/** A result's row. BIGINT, DECIMAL, dates and JSON come as text, and binary values as Buffers. */
export type ResultRow = readonly unknown[];

/** What one statement gave. */
export interface Outcome {
  readonly rows: readonly ResultRow[];
  readonly affectedRows: number;
  readonly warningCount: number;
}

/** What LOAD DATA LOCAL calls its file. The server never learns a real path. */
export const INFILE_NAME = 'millrace-batch';

/** The timeouts outside a transaction. A sandbox that is frozen for good never closes its connections. */
export const RESTING_TIMEOUTS = 'SET SESSION wait_timeout = 900, net_read_timeout = 60, net_write_timeout = 60';

const PROBE_TIMEOUT_MS = 2000;
/** MySQL's packet holds a few bytes beside the statement. */
const PACKET_OVERHEAD_BYTES = 1024;

/** Replaces whatever the server, its init_connect or the user's defaults chose. */
const SET_UP = [
  'SET NAMES utf8mb4',
  `SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION', time_zone = '+00:00',
    autocommit = 1, completion_type = 0, sql_notes = 1, unique_checks = 1, sql_safe_updates = 0,
    sql_auto_is_null = 0, sql_big_selects = 1, sql_select_limit = 18446744073709551615, lock_wait_timeout = 60`,
  'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ',
  RESTING_TIMEOUTS,
  'SELECT @@max_allowed_packet, @@local_infile, @@max_error_count',
].join('; ');

/** One connection, set up so that values pass unchanged. */
export class Session {
  readonly settings: Settings;
  readonly #link: Link;
  #maxStatementBytes = 0;
  #canLoadFiles = false;
  #running = 0;

  private constructor(link: Link, settings: Settings) {
    this.#link = link;
    this.settings = settings;
    link.socket.on('timeout', () => link.socket.destroy(new Error('The server did not answer in time')));
  }

  static async open(settings: Settings): Promise<Session> {
    const session = new Session(await connect(settings), settings);
    try {
      const [[maxPacket, localInfile, maxWarnings] = []] = await session.rows(SET_UP);
      // Warnings must be readable. This is set only when needed, since MySQL may ask a privilege for it.
      if (Number(maxWarnings) === 0) await session.run('SET SESSION max_error_count = 1024');
      session.#maxStatementBytes = Number(maxPacket) - PACKET_OVERHEAD_BYTES;
      session.#canLoadFiles = settings.allowLocalInfile && Number(localInfile) === 1;
      return session;
    } catch (error) {
      session.destroy();
      throw error;
    }
  }

  get maxStatementBytes(): number {
    return this.#maxStatementBytes;
  }

  get canLoadFiles(): boolean {
    return this.#canLoadFiles;
  }

  get isBusy(): boolean {
    return this.#running > 0;
  }

  /** Runs one or more statements in one round trip. The first that fails ends them. */
  run(sql: string): Promise<Outcome[]> {
    return this.#send({ sql }, this.settings.socketTimeoutMs);
  }

  /** The rows of the last statement. */
  async rows(sql: string): Promise<readonly ResultRow[]> {
    return (await this.run(sql)).at(-1)?.rows ?? [];
  }

  /** Gives one query's rows as they arrive. Read them to the end, or drop the connection. */
  async *stream(sql: string): AsyncIterable<ResultRow> {
    const { client, socket } = this.#link;
    const rows = client.query(sql).stream();
    // mysql2 does not tell a stream that its connection has ended.
    const abort = (): unknown => rows.destroy(new ConnectionLost('it closed during a query'));
    socket.once('close', abort).setTimeout(this.settings.socketTimeoutMs);
    try {
      yield* rows;
    } finally {
      socket.off('close', abort).setTimeout(0);
    }
  }

  /** Runs a LOAD DATA LOCAL. Whatever file the server then asks for, it gets this one. */
  async runWithFile(sql: string, path: string): Promise<Outcome[]> {
    const opened: ReadStream[] = [];
    const infileStreamFactory = (): ReadStream => {
      const stream = createReadStream(path, { highWaterMark: Math.min(2 ** 18, this.#maxStatementBytes) });
      opened.push(stream);
      return stream;
    };
    try {
      return await this.#send({ sql, infileStreamFactory }, this.settings.socketTimeoutMs);
    } finally {
      for (const stream of opened) stream.destroy();
    }
  }

  /** Takes a resting connection back into use. False when it has died, which a half-open one shows only by silence. */
  async wake(): Promise<boolean> {
    if (this.#link.socket.destroyed) return false;
    this.#link.socket.ref();
    return this.#send({ sql: 'DO 1' }, PROBE_TIMEOUT_MS).then(
      () => true,
      () => false,
    );
  }

  /** A resting connection does not keep the process alive. */
  rest(): void {
    this.#link.socket.unref();
  }

  /** Says goodbye, so that the server logs no aborted connection, and does not wait for an answer. */
  close(): void {
    this.rest();
    this.#link.socket.setTimeout(PROBE_TIMEOUT_MS);
    this.#link.client.end(() => undefined);
  }

  /** The server rolls back an open transaction, and a running statement rejects. */
  destroy(): void {
    this.#link.socket.destroy();
  }

  async #send(query: QueryOptions, timeoutMs: number): Promise<Outcome[]> {
    const { client, socket } = this.#link;
    if (socket.destroyed) throw new ConnectionLost('it is closed');
    this.#running++;
    socket.setTimeout(timeoutMs);
    try {
      return await new Promise((resolve, reject) => {
        client.query(query, (error, result, fields) => (error ? reject(error) : resolve(toOutcomes(result, fields))));
      });
    } catch (error) {
      throw socket.destroyed || isDisconnect(error) ? new ConnectionLost(error) : error;
    } finally {
      if (--this.#running === 0) socket.setTimeout(0);
    }
  }
}

/** mysql2 gives a list of results only for several statements. Its `fields` then hold a list, or nothing, for each. */
function toOutcomes(result: unknown, fields: readonly unknown[] | undefined): Outcome[] {
  const isSeveral = fields !== undefined && !isRecord(fields[0]);
  const results: unknown[] = isSeveral && Array.isArray(result) ? result : [result];
  return results.map((one) =>
    isRecord(one)
      ? { rows: [], affectedRows: Number(one.affectedRows), warningCount: Number(one.warningStatus) }
      : { rows: Array.isArray(one) ? one : [], affectedRows: 0, warningCount: 0 },
  );
}
