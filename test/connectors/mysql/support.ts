import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { sinkBatch } from '../../../lib/batch/sink-batch.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { mysqlSink } from '../../../lib/connectors/mysql/index.ts';
import { systemClock } from '../../../lib/core/clock.ts';
import { schema } from '../../../lib/core/column-type.ts';
import { Deadline } from '../../../lib/core/deadline.ts';

export function environment(overrides = {}) {
  const base = { clock: systemClock, deadline: new Deadline(systemClock), queryName: 'q' };
  return { ...base, reveal: async (text) => text, warn() {}, ...overrides };
}

/** A sink on the table `t`, driven as the engine drives it. `write` gives the rows that were refused. */
export function sinkOn(url, ddl, options = {}, shared = {}) {
  const sink = mysqlSink({ name: 'db', url, table: 't', ...options });
  onTestFinished(() => sink.close());
  const context = environment({ schema: schema(ddl), outputMode: 'append', truncate: false, ...shared });
  let nextBatchId = 0;
  const addBatch = (batchId, rows, overrides = {}) =>
    withWorkspace(async (workspace) => {
      const reject = ({ reason }) => {
        throw new Error(reason);
      };
      const builder = new TableBuilder(context.schema, workspace, { keepsRaw: false, reject });
      await builder.addRows(rows);
      return sink.addBatch(batchId, sinkBatch(await builder.finish(), workspace), {
        ...context,
        ...{ queryId: 'query1', lane: 'main', keepsRefused: true },
        leaseEndsAtMs: () => Date.now() + 60_000,
        seal: async () => '',
        ...overrides,
      });
    });
  async function write(rows, overrides = {}) {
    let refused: unknown;
    const seal = async (given) => {
      refused = given;
      return '';
    };
    await addBatch(nextBatchId++, rows, { seal, ...overrides });
    return refused;
  }
  return { sink, context, addBatch, write, open: () => sink.open(context) };
}

export const indexes = (refused) => refused.map(({ index }) => index);
export const range = (count, make = (n) => n) => Array.from({ length: count }, (_, n) => make(n));

/** Each row of a query as its values, joined by commas. */
export async function lines(database, sql) {
  return (await database.query(sql)).map((row) => Object.values(row).map(String).join());
}

/** Stands between the connector and the server. `onRequest(text, link)` may return false to swallow a request. */
export async function startProxy(address, database) {
  const proxy = { links: [], requests: [], onRequest: () => true, url: '' };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: address.host, port: address.port, noDelay: true });
    const link = { isSilent: false, cutsReply: false, cut: () => client.destroy() };
    proxy.links.push(link);
    client.on('data', (bytes) => {
      const text = bytes.toString('latin1');
      proxy.requests.push(text);
      if (!link.isSilent && proxy.onRequest(text, link) !== false) upstream.write(bytes);
    });
    upstream.on('data', (bytes) => (link.cutsReply ? link.cut() : client.write(bytes)));
    client.on('close', () => upstream.destroy()).on('error', () => {});
    upstream.on('close', () => client.destroy()).on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const link of proxy.links) link.cut();
  });
  proxy.url = database.url.replace(`:${address.port}/`, `:${server.address().port}/`);
  return proxy;
}

/** A connection for a transaction that a test keeps open. */
export async function openClient(url) {
  const client = await (await import('mysql2/promise')).createConnection({ uri: url, multipleStatements: true });
  onTestFinished(() => client.destroy());
  return client;
}
