import { request as forward } from 'node:http';
import { text } from 'node:stream/consumers';
import { type HttpServer, serveOnLoopback } from './secrets-server.ts';

export interface Tripwire extends HttpServer {
  /** While set, it is called for each commit, which then never reaches DynamoDB. */
  onCommit?: () => void;
}

/** A relay to DynamoDB that catches a batch at its worst moment: in the sinks, and not yet in the checkpoint. */
export async function tripwireBefore(dynamodbEndpoint: string): Promise<Tripwire> {
  const tripwire: Tripwire = await serveOnLoopback(async (request, response) => {
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    if (tripwire.onCommit && isCommit(body)) return tripwire.onCommit();
    forward(dynamodbEndpoint, { method: request.method, headers: request.headers }, (reply) => {
      reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers));
    })
      .on('error', () => response.destroy())
      .end(body);
  });
  return tripwire;
}

/** A lane is written twice in a batch: with a pending plan, and then, to commit, without one. */
function isCommit(body: string): boolean {
  const { Item } = JSON.parse(body);
  return Item?.item.S.startsWith('lane:') === true && !body.includes('\\"pending\\"');
}
