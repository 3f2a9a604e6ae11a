/// <reference path="./kafkajs-internals.d.ts" />
// The only file that knows kafkajs, whose SASL mechanisms it uses. The rest of kafkajs will not do: its fetching leaks
// aborted records, it cannot ask for topic ids or a stable offset, and it copies every message several times.
import oauthBearer from 'kafkajs/src/broker/saslAuthenticator/oauthBearer.js';
import plain, { type Exchange } from 'kafkajs/src/broker/saslAuthenticator/plain.js';
import scram256 from 'kafkajs/src/broker/saslAuthenticator/scram256.js';
import scram512 from 'kafkajs/src/broker/saslAuthenticator/scram512.js';
import { MillraceError, messageOf } from '../../../core/errors.ts';
import { ConnectionLost } from './errors.ts';
import type { Address } from './read-requests.ts';
import type { Request } from './request.ts';
import type { Login } from './settings.ts';
import { WireWriter } from './wire.ts';

const BY_PASSWORD = { PLAIN: plain, 'SCRAM-SHA-256': scram256, 'SCRAM-SHA-512': scram512 };
const ILLEGAL_SASL_STATE = 34;

const ignore = (): void => undefined;

/** Returns how many milliseconds the broker lets the session last, or 0 for no limit. */
export async function logIn(
  login: Login,
  address: Address,
  send: <Result>(request: Request<Result>) => Promise<Result>,
): Promise<number> {
  const isIam = login.mechanism === 'AWS_MSK_IAM';
  const token = isIam ? await iamToken(login.region) : '';
  const mechanism = isIam
    ? oauthBearer({ oauthBearerProvider: async () => ({ value: token }) })
    : BY_PASSWORD[login.mechanism](login);
  // A mechanism calls any failure a failed login.
  let lost: ConnectionLost | undefined;
  let sessionMs = 0;
  async function saslAuthenticate({ request, response }: Exchange): Promise<unknown> {
    const reply = await send(authenticate(await request.encode())).catch((error: unknown) => {
      if (error instanceof ConnectionLost) lost = error;
      throw error;
    });
    sessionMs = reply.sessionMs;
    return response?.parse(await response.decode(new WireWriter().bytes(reply.bytes).finish()));
  }

  try {
    await send(handshake(isIam ? 'OAUTHBEARER' : login.mechanism));
    await mechanism({ ...address, logger: { debug: ignore, error: ignore }, saslAuthenticate }).authenticate();
    return sessionMs;
  } catch (error) {
    if (lost || error instanceof ConnectionLost || error instanceof MillraceError) throw lost ?? error;
    throw new MillraceError(
      'INVALID_OPTION',
      `The broker ${address.host}:${address.port} refused the login (${messageOf(error).replace(/\.$/, '')}). ` +
        'Check saslMechanism and the credentials.',
    );
  }
}

async function iamToken(region: string): Promise<string> {
  // It is CommonJS, of which `import()` in a bundle gives only the default export.
  const { default: signer } = await import('aws-msk-iam-sasl-signer-js');
  return (await signer.generateAuthToken({ region })).token;
}

function handshake(mechanism: string): Request<void> {
  return {
    name: 'SaslHandshake',
    apiKey: 17,
    version: 1,
    write: (writer) => writer.string(mechanism),
    read(reader) {
      const errorCode = reader.int16();
      if (errorCode === ILLEGAL_SASL_STATE) throw new Error('that port takes no SASL');
      if (errorCode !== 0) throw new Error(`it takes ${reader.structs(() => reader.string()).join(' or ')}`);
    },
  };
}

function authenticate(lengthAndBytes: Buffer): Request<{ bytes: Buffer; sessionMs: number }> {
  return {
    name: 'SaslAuthenticate',
    apiKey: 36,
    version: 1,
    write: (writer) => writer.raw(lengthAndBytes, lengthAndBytes.length),
    read(reader) {
      const [errorCode, message] = [reader.int16(), reader.string()];
      if (errorCode !== 0) throw new Error(message || `error code ${errorCode}`);
      return { bytes: reader.bytes(), sessionMs: reader.int64() };
    },
  };
}
