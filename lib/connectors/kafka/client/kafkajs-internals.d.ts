// The parts of kafkajs 2.2.4 that login.ts uses and that its own typings leave out. The version is pinned.

declare module 'kafkajs/src/broker/saslAuthenticator/*.js' {
  import type { Logger, OauthbearerProviderResponse } from 'kafkajs';

  /** Bytes have their 32-bit length before them, in both directions. */
  export interface Exchange {
    request: { encode(): Promise<Buffer> };
    response?: { decode(bytes: Buffer): Promise<unknown>; parse(decoded: unknown): Promise<unknown> };
  }

  export default function mechanism(
    credentials:
      | { username: string; password: string }
      | { oauthBearerProvider(): Promise<OauthbearerProviderResponse> },
  ): (broker: {
    host: string;
    port: number;
    logger: Pick<Logger, 'debug' | 'error'>;
    saslAuthenticate(exchange: Exchange): Promise<unknown>;
  }) => { authenticate(): Promise<void> };
}
