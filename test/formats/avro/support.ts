import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import avsc from 'avsc';
import { onTestFinished } from 'vitest';

/** avsc is an implementation that is not ours. Its longs are made exact here. */
export function avscType(schema) {
  const long = avsc.types.LongType.__with({
    fromBuffer: (bytes) => bytes.readBigInt64LE(),
    toBuffer: (value) => Buffer.from(BigInt64Array.of(value).buffer),
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value) => typeof value === 'bigint',
    compare: (left, right) => Number(left - right),
  });
  return avsc.Type.forSchema(schema, { typeHook: (part) => ((part.type ?? part) === 'long' ? long : undefined) });
}

export const record = (fields, name = 'Row') => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});

export const framed = (id, bytes) => Buffer.concat([Buffer.from([0, 0, 0, id >> 8, id & 255]), bytes]);

/** As much of Confluent's registry API as Millrace calls. Set `failure` to answer everything with that status. */
export async function startRegistry({ authorization } = {}) {
  const registry = { url: '', schemas: [], requests: [], failure: undefined };
  const answer = (request, body) => {
    const [, kind, name, part, version] = request.url.split('?')[0].split('/');
    const inSubject = registry.schemas.filter(({ subject }) => subject === name);
    if (registry.failure) return [registry.failure, { error_code: registry.failure, message: 'not today' }];
    if (request.headers.authorization !== authorization) return [401, { error_code: 401, message: 'Unauthorized' }];
    if (kind !== 'schemas' && kind !== 'subjects') return [404, { error_code: 404, message: 'HTTP 404 Not Found' }];
    if (kind === 'subjects' && name === undefined) return [200, []];
    let found = inSubject.find(({ schema }) => schema === body?.schema);
    if (request.method === 'GET') found = kind === 'schemas' ? registry.schemas[part - 1] : inSubject[version - 1];
    else if (!found && part === 'versions') found = registry.schemas[add(name, JSON.parse(body.schema)) - 1];
    return found ? [200, found] : [404, { error_code: 40403, message: 'Schema not found' }];
  };
  const add = (subject, schema, more = {}) =>
    registry.schemas.push({ id: registry.schemas.length + 1, subject, schema: JSON.stringify(schema), ...more });
  const server = createServer(async (request, response) => {
    registry.requests.push(request.url);
    const [status, json] = answer(request, JSON.parse((await text(request)) || 'null'));
    response.writeHead(status, { connection: 'close' }).end(JSON.stringify(json));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return Object.assign(registry, { url: `http://127.0.0.1:${server.address().port}`, add });
}
