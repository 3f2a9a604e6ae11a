import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { systemClock } from '../../../core/clock.ts';
import { MillraceError, messageOf } from '../../../core/errors.ts';
import { ConnectionLost } from './errors.ts';
import { type Address, apiVersions } from './read-requests.ts';
import { Replies } from './replies.ts';
import type { Request } from './request.ts';
import type { ConnectionSettings } from './settings.ts';
import { WireReader, WireWriter } from './wire.ts';

/** A frozen function's connections can vanish with no notice, so one that was quiet this long is tried out first. */
const QUIET_MS = 10_000;
const PROBE_TIMEOUT_MS = 2000;
const KEEP_ALIVE_MS = 60_000;
/** A broker hangs up on a request that comes after its session's end, so the login is renewed at this share of it. */
const RENEWAL_SHARE = 0.85;

/** All sockets read into this, and what they read is copied out at once. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024);

/** One socket to one broker. It is never reopened, and keeps the process alive only while a request waits. */
export class Connection {
  readonly #address: Address;
  readonly #name: string;
  readonly #settings: ConnectionSettings;
  readonly #replies = new Replies();
  #socket: net.Socket | undefined;
  #versions = new Map<number, { minVersion: number; maxVersion: number }>();
  #lastUsedAtMs = 0;
  #renewalAtMs = Number.POSITIVE_INFINITY;
  #correlationId = 0;

  constructor(address: Address, settings: ConnectionSettings) {
    this.#address = address;
    this.#name = `${address.host}:${address.port}`;
    this.#settings = settings;
  }

  async open(): Promise<void> {
    const { connectionTimeoutMs } = this.#settings;
    try {
      await this.#within(connectionTimeoutMs, this.#connect());
      this.#versions = await this.send(apiVersions, connectionTimeoutMs);
      await this.#logIn(connectionTimeoutMs);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Renews the login when that is due, so nothing may be sent until it settles. */
  async isAlive(): Promise<boolean> {
    if (!this.#socket?.writable) return false;
    try {
      if (systemClock.nowMs() - this.#lastUsedAtMs >= QUIET_MS) await this.send(apiVersions, PROBE_TIMEOUT_MS);
      // It waits behind the requests that are under way.
      if (systemClock.nowMs() >= this.#renewalAtMs) await this.#logIn(this.#settings.requestTimeoutMs);
      return true;
    } catch {
      return false;
    }
  }

  async send<Result>(wanted: Request<Result>, timeoutMs = this.#settings.requestTimeoutMs): Promise<Result> {
    const request = this.#supported(wanted);
    const reader = new WireReader(await this.#within(timeoutMs, this.#write(request)), request.isFlexible);
    this.#lastUsedAtMs = systemClock.nowMs();
    reader.skipTags();
    return request.read(reader);
  }

  close(reason = 'it was closed'): void {
    this.#socket?.destroy(new Error(reason));
  }

  #supported<Result>(request: Request<Result>): Request<Result> {
    const { minVersion = 0, maxVersion = -1 } = this.#versions.get(request.apiKey) ?? {};
    if (request.apiKey === apiVersions.apiKey || (request.version >= minVersion && request.version <= maxVersion)) {
      return request;
    }
    if (request.fallback) return this.#supported(request.fallback);
    throw new MillraceError(
      'INVALID_OPTION',
      `The broker ${this.#name} does not offer ${request.name} version ${request.version}. Use Kafka 2.5 to 4.`,
    );
  }

  async #connect(): Promise<void> {
    const { host, port } = this.#address;
    const secure = this.#settings.tls;
    const options = { host, port, onread: { buffer: readBuffer, callback: (length: number) => this.#receive(length) } };
    const socket = secure
      ? tls.connect({ ...options, servername: net.isIP(host) ? undefined : host, ...secure })
      : net.connect(options);
    this.#socket = socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS).unref();
    socket.on('error', (error) => this.#replies.rejectAll(error));
    socket.on('end', () => this.close('the broker closed it'));
    await once(socket, secure ? 'secureConnect' : 'connect');
  }

  async #logIn(timeoutMs: number): Promise<void> {
    const { login } = this.#settings;
    if (!login) return;
    const { logIn } = await import('./login.ts');
    const startedAtMs = systemClock.nowMs();
    const loggingIn = logIn(login, this.#address, (request) => this.send(request));
    const sessionMs = await this.#within(timeoutMs, loggingIn);
    this.#renewalAtMs = sessionMs > 0 ? startedAtMs + sessionMs * RENEWAL_SHARE : Number.POSITIVE_INFINITY;
  }

  #receive(length: number): boolean {
    try {
      this.#replies.receive(readBuffer.subarray(0, length));
    } catch (error) {
      this.close(messageOf(error));
    }
    return true;
  }

  #write(request: Request<unknown>): Promise<Buffer> {
    const socket = this.#socket;
    if (!socket?.writable) return Promise.reject(new Error('it is closed'));
    // The flexible header is the older one with tagged fields after it.
    const writer = new WireWriter(request.isFlexible).noTags();
    request.write(writer);
    const body = writer.noTags().parts();
    this.#correlationId = (this.#correlationId + 1) % 2 ** 31;
    const header = new WireWriter().int32(0).int16(request.apiKey).int16(request.version);
    header.int32(this.#correlationId).string(this.#settings.clientId);
    header.finish().writeInt32BE(body.reduce((sum, part) => sum + part.length, header.length - 4));
    socket.cork();
    for (const part of [header.finish(), ...body]) socket.write(part);
    socket.uncork();
    return this.#replies.expect(this.#correlationId);
  }

  async #within<T>(timeoutMs: number, work: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const expiry = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer came in ${timeoutMs} ms`)), timeoutMs);
    });
    try {
      return await Promise.race([work, expiry]);
    } catch (error) {
      const failure = this.#explain(error);
      this.close(messageOf(error));
      throw failure;
    } finally {
      clearTimeout(timer);
    }
  }

  #explain(error: unknown): Error {
    if (error instanceof MillraceError || error instanceof ConnectionLost) return error;
    const reason = messageOf(error).replace(/\.$/, '');
    return new ConnectionLost(
      `the connection to the broker ${this.#name} failed (${reason}). Check that it can be reached from here, ` +
        'and that tls, tlsCa and saslMechanism suit that port.',
    );
  }
}
