/// <reference path="./kafkajs-internals.d.ts" />
import net from 'node:net';
import tls from 'node:tls';
import type { Logger, SASLOptions } from 'kafkajs';
import KafkajsConnection from 'kafkajs/src/network/connection.js';
import { systemClock } from '../../../core/clock.ts';
import { MillraceError, messageOf } from '../../../core/errors.ts';
import { ConnectionLost } from './errors.ts';
import { type Address, apiVersions } from './read-requests.ts';
import type { Request } from './request.ts';
import type { ConnectionSettings, Login } from './settings.ts';
import { WireReader, WireWriter } from './wire.ts';

// The only file that knows kafkajs, which frames requests and logs in. Its own fetching leaks aborted records, and
// it cannot ask for topic ids or a stable offset, so the requests themselves are ours.

/** A frozen function's connections can vanish with no notice, so one that was quiet this long is tried out first. */
const QUIET_MS = 10_000;
const PROBE_TIMEOUT_MS = 2000;
const KEEP_ALIVE_MS = 60_000;

const ignore = (): void => undefined;
const SILENT: Logger = {
  ...{ info: ignore, error: ignore, warn: ignore, debug: ignore, setLogLevel: ignore },
  namespace: () => SILENT,
};

/** One socket to one broker. It is never reopened, and keeps the process alive only while a request waits. */
export class Connection {
  readonly #name: string;
  readonly #settings: ConnectionSettings;
  readonly #inner: KafkajsConnection;
  #socket: net.Socket | undefined;
  #versions = new Map<number, { minVersion: number; maxVersion: number }>();
  #lastUsedAtMs = 0;

  constructor(address: Address, settings: ConnectionSettings) {
    this.#name = `${address.host}:${address.port}`;
    this.#settings = settings;
    this.#inner = new KafkajsConnection({
      ...address,
      clientId: settings.clientId,
      logger: SILENT,
      sasl: settings.login && saslOptions(settings.login),
      socketFactory: ({ onConnect }) => this.#openSocket(address, onConnect),
      connectionTimeout: settings.connectionTimeoutMs,
      requestTimeout: settings.requestTimeoutMs,
      // Its check is an interval, which would keep the process alive.
      enforceRequestTimeout: false,
    });
    // This re-arms a timer for ever. It serves throttling and a cap on requests in flight, and neither is in use.
    this.#inner.requestQueue.scheduleCheckPendingRequests = ignore;
  }

  async open(): Promise<void> {
    const { connectionTimeoutMs, login } = this.#settings;
    try {
      await this.#within(connectionTimeoutMs, this.#inner.connect());
      this.#versions = await this.send(apiVersions, connectionTimeoutMs);
      this.#inner.setVersions(Object.fromEntries(this.#versions));
      this.#inner.setSupportAuthenticationProtocol(true);
      if (login) await this.#within(connectionTimeoutMs, this.#inner.authenticate());
    } catch (error) {
      this.close();
      throw error;
    }
  }

  async isAlive(): Promise<boolean> {
    if (!this.#inner.isConnected() || this.#socket?.destroyed) return false;
    if (systemClock.nowMs() - this.#lastUsedAtMs < QUIET_MS) return true;
    return this.send(apiVersions, PROBE_TIMEOUT_MS).then(
      () => true,
      () => false,
    );
  }

  async send<Result>(wanted: Request<Result>, timeoutMs = this.#settings.requestTimeoutMs): Promise<Result> {
    const request = this.#supported(wanted);
    // kafkajs writes and reads the older header. The flexible one only adds tagged fields to its end.
    const writer = new WireWriter(request.isFlexible).noTags();
    request.write(writer);
    const body = writer.noTags().finish();
    const { apiKey, version: apiVersion, name: apiName } = request;
    const reply = this.#inner.send({
      request: { apiKey, apiVersion, apiName, encode: () => ({ buf: body, buffer: body }) },
      response: { decode: (payload) => payload, parse: (payload) => payload },
    });
    const reader = new WireReader(await this.#within(timeoutMs, reply), request.isFlexible);
    this.#lastUsedAtMs = systemClock.nowMs();
    reader.skipTags();
    return request.read(reader);
  }

  close(reason = 'it was closed'): void {
    // With an error, kafkajs rejects the requests that are waiting.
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

  #openSocket({ host, port }: Address, onConnect: () => void): net.Socket {
    const secure = this.#settings.tls;
    this.#socket = secure
      ? tls.connect({ host, port, servername: net.isIP(host) ? undefined : host, ...secure }, onConnect)
      : net.connect({ host, port }, onConnect);
    return this.#socket.setNoDelay().setKeepAlive(true, KEEP_ALIVE_MS).unref();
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
    const reason = messageOf(error).replace(/^Connection error: |\.$/g, '');
    const isAboutLogin = error instanceof Error && /^KafkaJS(SASLAuthentication|Protocol)Error$/.test(error.name);
    // kafkajs also calls it a failed login when the connection drops in the middle of one.
    if (isAboutLogin && !/Closed connection|Connection error|Not connected/.test(reason)) {
      return new MillraceError(
        'INVALID_OPTION',
        `The broker ${this.#name} refused the login (${reason}). Check saslMechanism and the credentials.`,
      );
    }
    return new ConnectionLost(
      `the connection to the broker ${this.#name} failed (${reason}). Check that it can be reached from here, ` +
        'and that tls, tlsCa and saslMechanism suit that port.',
    );
  }
}

function saslOptions(login: Login): SASLOptions {
  if (login.mechanism !== 'AWS_MSK_IAM') {
    const { username, password } = login;
    if (login.mechanism === 'PLAIN') return { mechanism: 'plain', username, password };
    if (login.mechanism === 'SCRAM-SHA-256') return { mechanism: 'scram-sha-256', username, password };
    return { mechanism: 'scram-sha-512', username, password };
  }
  return {
    mechanism: 'oauthbearer',
    async oauthBearerProvider() {
      // It is CommonJS, of which `import()` in a bundle gives only the default export.
      const { default: signer } = await import('aws-msk-iam-sasl-signer-js');
      return { value: (await signer.generateAuthToken({ region: login.region })).token };
    },
  };
}
