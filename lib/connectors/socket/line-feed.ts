import { once } from 'node:events';
import { createConnection, type Socket } from 'node:net';
import type { Environment } from '../../contracts/environment.ts';
import { MillraceError, messageOf } from '../../core/errors.ts';
import { LIMITS } from '../../core/limits.ts';

const CONNECT_TIMEOUT_MS = 10_000;
/** Past either, the socket is paused and TCP holds the sender back. */
const MAX_HELD_BYTES = 32 * 1024 * 1024;
const MAX_HELD_LINES = 1_000_000;
const KEPT_BYTES_OF_LONG_LINE = 1024;

export interface Line {
  /** One character for each byte, so that the bytes of a line that is not UTF-8 can reach the dead letters. */
  readonly bytes: string;
  readonly atMs: number;
  /** The line was over the limit, and `bytes` is only its start. */
  readonly isCut?: boolean;
}

/** One connection, and the lines from it that are not yet committed. Lines are numbered from 0. */
export class LineFeed {
  readonly id: string;
  /** Why the connection broke. Undefined while it is open, and after the server closed it in good order. */
  failure: MillraceError | undefined;
  readonly #socket: Socket;
  readonly #environment: Environment;
  #lines: Line[] = [];
  #first = 0;
  #heldBytes = 0;
  #partial = '';
  #isCut = false;
  #endedInReturn = false;

  /** Connects, and then listens for `settleMs` or until the server closes, whichever is first. */
  static async open(host: string, port: number, settleMs: number, environment: Environment): Promise<LineFeed> {
    const socket = createConnection({ host, port });
    const feed = new LineFeed(socket, `${host}:${port}`, environment);
    const closed = new AbortController();
    socket.once('close', () => closed.abort());
    socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer')));
    await once(socket, 'connect').catch((error: unknown) => Promise.reject(feed.failure ?? error));
    socket.setTimeout(0);
    await environment.clock.sleep(settleMs, closed.signal);
    return feed;
  }

  private constructor(socket: Socket, address: string, environment: Environment) {
    this.id = environment.uniqueId();
    this.#socket = socket;
    this.#environment = environment;
    socket.setEncoding('latin1');
    socket.on('data', (text: string) => this.#receive(text));
    socket.on('end', () => {
      if (this.#partial !== '') this.#endLine(environment.clock.nowMs());
      environment.warn(`${address} closed the connection. The socket source gets no more lines until it is restarted.`);
    });
    socket.on('error', (cause) => {
      const message = `Cannot read from ${address}: ${messageOf(cause)}. Start a server there, such as "nc -lk PORT".`;
      this.failure = new MillraceError('SOURCE_FAILED', message, { cause, retryable: true });
    });
  }

  /** The number of the next line to arrive. */
  get end(): number {
    return this.#first + this.#lines.length;
  }

  slice(start: number, end: number): Line[] {
    return this.#lines.slice(start - this.#first, end - this.#first);
  }

  /** Forgets the lines before `end`. */
  release(end: number): void {
    if (end <= this.#first) return;
    for (const { bytes } of this.#lines.splice(0, end - this.#first)) this.#heldBytes -= bytes.length;
    this.#first = end;
    if (!this.#isFull()) this.#socket.resume();
  }

  /** `staged` is the end of the lines that a batch has taken. */
  close(staged: number): void {
    this.#socket.destroy();
    const lost = this.end - staged + (this.#partial === '' ? 0 : 1);
    if (lost > 0) this.#environment.warn(`The socket source stopped with ${lost} lines in no batch. They are lost.`);
    this.#lines = [];
  }

  #receive(text: string): void {
    const atMs = this.#environment.clock.nowMs();
    const pieces = (this.#endedInReturn ? text.replace(/^\n/, '') : text).split(/\r\n|\r|\n/);
    this.#endedInReturn = text.endsWith('\r');
    for (const [at, piece] of pieces.entries()) {
      if (!this.#isCut) this.#partial += piece;
      if (this.#partial.length > LIMITS.recordBytes) {
        // Through a Buffer, since a slice of a string would keep the whole of it alive.
        this.#partial = Buffer.from(this.#partial.slice(0, KEPT_BYTES_OF_LONG_LINE), 'latin1').toString('latin1');
        this.#isCut = true;
      }
      if (at < pieces.length - 1) this.#endLine(atMs);
    }
    if (this.#isFull()) this.#socket.pause();
  }

  #endLine(atMs: number): void {
    this.#lines.push({ bytes: this.#partial, atMs, isCut: this.#isCut || undefined });
    this.#heldBytes += this.#partial.length;
    this.#partial = '';
    this.#isCut = false;
  }

  #isFull(): boolean {
    return this.#heldBytes >= MAX_HELD_BYTES || this.#lines.length >= MAX_HELD_LINES;
  }
}
