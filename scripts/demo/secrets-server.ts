import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { text } from 'node:stream/consumers';
import { freePort, HOST } from '../../test/services/server.ts';

export interface HttpServer {
  readonly endpoint: string;
  close(): void;
}

export async function serveOnLoopback(listener: RequestListener): Promise<HttpServer> {
  const port = await freePort();
  const server = createServer(listener).listen(port, HOST);
  await once(server, 'listening');
  return { endpoint: `http://${HOST}:${port}`, close: () => server.close().closeAllConnections() };
}

/** Stands in for Secrets Manager's GetSecretValue. Point AWS_ENDPOINT_URL_SECRETS_MANAGER at it. */
export function serveSecrets(secrets: ReadonlyMap<string, string>): Promise<HttpServer> {
  return serveOnLoopback(async (request, response) => {
    const { SecretId } = JSON.parse(await text(request));
    const SecretString = secrets.get(SecretId);
    response.writeHead(SecretString === undefined ? 400 : 200, { 'content-type': 'application/x-amz-json-1.1' });
    response.end(
      JSON.stringify(SecretString === undefined ? { __type: 'ResourceNotFoundException' } : { SecretString }),
    );
  });
}
