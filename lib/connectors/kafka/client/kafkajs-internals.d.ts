// The parts of kafkajs 2.2.4 that connection.ts uses and that its own typings leave out. The version is pinned.

declare module 'kafkajs/src/network/connection.js' {
  import type { Socket } from 'node:net';
  import type { Logger, SASLOptions } from 'kafkajs';

  export default class Connection {
    constructor(options: {
      host: string;
      port: number;
      clientId: string;
      logger: Logger;
      sasl: SASLOptions | undefined;
      socketFactory: (options: { onConnect: () => void }) => Socket;
      connectionTimeout: number;
      requestTimeout: number;
      enforceRequestTimeout: boolean;
    });

    readonly requestQueue: { scheduleCheckPendingRequests: () => void };
    connect(): Promise<boolean>;
    authenticate(): Promise<void>;
    isConnected(): boolean;
    setVersions(versions: Record<number, { minVersion: number; maxVersion: number }>): void;
    setSupportAuthenticationProtocol(isSupported: boolean): void;
    send(exchange: {
      request: { apiKey: number; apiVersion: number; apiName: string; encode(): { buf: Buffer; buffer: Buffer } };
      response: { decode(payload: Buffer): Buffer; parse(payload: Buffer): Buffer };
    }): Promise<Buffer>;
  }
}
