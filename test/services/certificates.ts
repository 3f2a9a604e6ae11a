import { join } from 'node:path';
import { requireTool, run } from './tools.ts';

/** Paths of PEM files. */
export interface Certificate {
  readonly certFile: string;
  readonly keyFile: string;
}

/** Makes a new authority, and from it a server certificate for 127.0.0.1 and localhost, and a client certificate. */
export async function makeCertificates(
  folder: string,
): Promise<{ caFile: string; server: Certificate; client: Certificate }> {
  const openssl = requireTool('openssl', 'openssl');
  const make = async (name: string, extra: readonly string[]): Promise<Certificate> => {
    const certFile = join(folder, `${name}.pem`);
    const keyFile = join(folder, `${name}.key`);
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 30'.split(' ');
    await run(openssl, [...request, '-subj', `/CN=${name}`, '-out', certFile, '-keyout', keyFile, ...extra]);
    return { certFile, keyFile };
  };
  const ca = await make('test-ca', []);
  const signed = ['-CA', ca.certFile, '-CAkey', ca.keyFile, '-addext', 'basicConstraints=CA:FALSE'];
  const server = await make('localhost', [...signed, '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost']);
  return { caFile: ca.certFile, server, client: await make('client', signed) };
}
