import { readFile } from 'node:fs/promises';
import { connect as connectTcp, type Socket } from 'node:net';
import { rootCertificates } from 'node:tls';
import type { Connection, SslOptions } from 'mysql2';
import { MillraceError } from '../../../core/errors.ts';
import type { Settings } from './settings.ts';

const KEEP_ALIVE_DELAY_MS = 15_000;

/** mysql2 keeps its own socket private, and one is needed to time out, to unref and to destroy a connection. */
export interface Link {
  readonly client: Connection;
  readonly socket: Socket;
}

export async function connect(settings: Settings): Promise<Link> {
  const { host, port, user, password, database, allowPublicKeyRetrieval } = settings;
  const [{ default: mysql }, ssl] = await Promise.all([import('mysql2'), tlsOptions(settings)]);
  const socket = connectTcp({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_DELAY_MS });
  // For an IP address mysql2 gives TLS no name, and Node would check the certificate against "localhost".
  Object.assign(socket, { _host: host });
  const client = mysql.createConnection({
    ...{ host, port, user, password, database, ssl, allowPublicKeyRetrieval },
    stream: socket,
    connectTimeout: settings.connectTimeoutMs,
    multipleStatements: true,
    trace: false,
    rowsAsArray: true,
    supportBigNumbers: true,
    bigNumberStrings: true,
    dateStrings: true,
    jsonStrings: true,
  });
  return new Promise((resolve, reject) => {
    client.once('connect', () => resolve({ client, socket }));
    // This listener stays: an error on an idle connection must not end the process.
    client.on('error', (error) => {
      socket.destroy();
      reject(error);
    });
  });
}

async function tlsOptions({ tls, host }: Settings): Promise<SslOptions | undefined> {
  if (tls === undefined) return undefined;
  const ca = await authorities(tls.ca, host);
  return { ca, rejectUnauthorized: tls.verify !== 'none', verifyIdentity: tls.verify === 'identity' };
}

async function authorities(given: string | undefined, host: string): Promise<string | string[] | undefined> {
  if (given === undefined) {
    if (!/\.rds\.amazonaws\.com$/i.test(host)) return undefined;
    const { default: rds } = await import('aws-ssl-profiles');
    return [...rds.ca, ...rootCertificates];
  }
  const pem = given.includes('-----BEGIN') ? given : await readFile(given, 'utf8').catch(() => '');
  if (pem.includes('-----BEGIN')) return pem;
  throw new MillraceError('INVALID_OPTION', 'MySQL: "sslCa" is neither PEM text nor the path of a readable PEM file.');
}
