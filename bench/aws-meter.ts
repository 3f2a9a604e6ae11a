import { request as forward, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { type HttpServer, serveOnLoopback } from '../scripts/demo/secrets-server.ts';
import type { Addresses } from '../test/services/launcher.ts';

const WRITE_UNIT_BYTES = 1024;
const READ_UNIT_BYTES = 4096;

/** Requests, sorted as AWS bills them. */
export interface Usage {
  dynamoCalls: number;
  readUnits: number;
  writeUnits: number;
  /** PUT, COPY, POST and LIST. */
  s3Puts: number;
  s3Gets: number;
  s3Deletes: number;
}

export interface AwsMeter extends Disposable {
  /** Points a function's clients at the meter. */
  readonly env: Readonly<Record<string, string>>;
  /** What has passed since the last call. */
  take(): Usage;
}

function noUsage(): Usage {
  return { dynamoCalls: 0, readUnits: 0, writeUnits: 0, s3Puts: 0, s3Gets: 0, s3Deletes: 0 };
}

/** Relays to the local S3 and DynamoDB, and counts. Units go by the size of the JSON, which is more than the item's. */
export async function startAwsMeter(services: Pick<Addresses, 's3' | 'dynamodb'>): Promise<AwsMeter> {
  let usage = noUsage();
  const dynamodb = await relay(services.dynamodb.endpoint, ({ headers }, sentBytes, answeredBytes) => {
    usage.dynamoCalls++;
    const isRead = /\.(GetItem|Query)$/.test(String(headers['x-amz-target']));
    if (isRead) usage.readUnits += Math.ceil(answeredBytes / READ_UNIT_BYTES);
    else usage.writeUnits += Math.ceil(sentBytes / WRITE_UNIT_BYTES);
  });
  const s3 = await relay(services.s3.endpoint, ({ method, url = '' }) => {
    if (method === 'DELETE' || /[?&]delete\b/.test(url)) usage.s3Deletes++;
    else if (method === 'PUT' || method === 'POST' || url.includes('list-type=')) usage.s3Puts++;
    else usage.s3Gets++;
  });
  return {
    env: { AWS_ENDPOINT_URL_DYNAMODB: dynamodb.endpoint, AWS_ENDPOINT_URL_S3: s3.endpoint },
    take() {
      const taken = usage;
      usage = noUsage();
      return taken;
    },
    [Symbol.dispose]() {
      dynamodb.close();
      s3.close();
    },
  };
}

function relay(
  endpoint: string,
  note: (request: IncomingMessage, sentBytes: number, answeredBytes: number) => void,
): Promise<HttpServer> {
  return serveOnLoopback(async (request, response) => {
    const sent = await buffer(request);
    forward(endpoint, { path: request.url, method: request.method, headers: request.headers }, async (reply) => {
      const answered = await buffer(reply);
      note(request, sent.length, answered.length);
      response.writeHead(reply.statusCode ?? 502, reply.headers).end(answered);
    })
      .on('error', () => response.destroy())
      .end(sent);
  });
}
