import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { DynamoDBClient, PutItemCommand, QueryCommand } from '@aws-sdk/client-dynamodb';
import { S3Client } from '@aws-sdk/client-s3';
import { mockClient } from 'aws-sdk-client-mock';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { clientSettings } from '../../lib/stores/aws.ts';
import { DynamoCheckpoints } from '../../lib/stores/dynamo-checkpoints.ts';
import { openCheckpoints, openObjects } from '../../lib/stores/open.ts';
import { S3Objects } from '../../lib/stores/s3-objects.ts';
import { createBucket, createCheckpointTable, useService } from '../services/index.ts';
import { bytes, failure, keysIn, textAt } from './helpers.ts';

/** Passes requests on to `endpoint`, but has `spoil` deal with the reply to the first one. */
async function spoilFirstReply(endpoint, spoil) {
  let requests = 0;
  const server = createServer((incoming, outgoing) => {
    const first = ++requests === 1;
    const { method, headers } = incoming;
    const forwarded = request(endpoint + incoming.url, { method, headers }, (reply) => {
      if (first) spoil(outgoing, reply);
      else reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    });
    incoming.pipe(forwarded);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    vi.unstubAllEnvs();
    server.close().closeAllConnections();
  });
  return { endpoint: `http://127.0.0.1:${server.address().port}`, requests: () => requests };
}

const ITEM = { key: 'lane', version: 'a', value: '{}' };

describe('DynamoDB', () => {
  const dynamodb = useService('dynamodb');

  test.each([
    ['is cut off', (outgoing) => outgoing.destroy()],
    ['never comes', () => undefined],
  ])('a write that landed succeeds when its reply %s', async (_, spoil) => {
    const table = await createCheckpointTable(dynamodb);
    const { endpoint, requests } = await spoilFirstReply(dynamodb.endpoint, spoil);
    const store = new DynamoCheckpoints(table.name, new DynamoDBClient({ ...clientSettings(1000), endpoint }));
    expect(await store.putIf('q', ITEM, undefined)).toBe(true);
    expect(requests()).toBeGreaterThan(1);
  });

  test('a missing table is named, with the keys it needs', async () => {
    const store = await openCheckpoints('dynamodb://no-such-table');
    await expect(store.get('q', 'lane')).rejects.toMatchObject(
      failure('STORE_FAILED', false, /dynamodb:\/\/no-such-table.*Create the table.*"query".*"item"/),
    );
  });

  test('an item that is too large, or of a newer format, is refused', async () => {
    const { url, name, client } = await createCheckpointTable(dynamodb);
    const store = await openCheckpoints(url);
    const large = { ...ITEM, value: 'é'.repeat(205_000) };
    await expect(store.putIf('q', large, undefined)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    const Item = { query: { S: 'q' }, item: { S: 'lane' }, v: { N: '2' } };
    await client.send(new PutItemCommand({ TableName: name, Item }));
    await expect(store.get('q', 'lane')).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  });
});

describe('a mocked DynamoDB', () => {
  const client = new DynamoDBClient();
  const mock = mockClient(client);
  const store = new DynamoCheckpoints('table', client);

  test.each([
    ['ProvisionedThroughputExceededException', true, /Try again/],
    ['ThrottlingException', true, /Try again/],
    ['AccessDeniedException', false, /Allow dynamodb:PutItem/],
  ])('%s is not taken for a failed condition', async (name, retryable, pattern) => {
    mock.reset().rejects({ name, $metadata: { httpStatusCode: 400 } });
    await expect(store.putIf('q', ITEM, 'x')).rejects.toMatchObject(failure('STORE_FAILED', retryable, pattern));
  });

  test('reads are consistent, and go on past an empty page', async () => {
    const stored = { v: { N: '1' }, item: { S: 'lane' }, version: { S: 'a' }, value: { S: '{}' } };
    mock.reset().resolves({});
    mock
      .on(QueryCommand)
      .resolvesOnce({ Items: [], LastEvaluatedKey: {} })
      .resolves({ Items: [stored] });
    expect(await store.list('q')).toEqual([ITEM]);
    await store.get('q', 'lane');
    expect(mock.calls().map((call) => call.args[0].input.ConsistentRead)).toEqual([true, true, true]);
  });
});

test("the requests of eight lanes' file sinks do not wait for a connection, which would count as a timeout", async () => {
  const count = 8 * 24;
  const waiting = [];
  const server = createServer((incoming, outgoing) => {
    incoming.resume();
    if (waiting.push(outgoing) === count) for (const each of waiting) each.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const client = new S3Client({ ...clientSettings(20_000), maxAttempts: 1, endpoint, forcePathStyle: true });
  const store = new S3Objects('lake', '', client);
  await Promise.all(Array.from({ length: count }, (_, at) => store.put(`${at}`, bytes('x'))));
  expect(waiting).toHaveLength(count);
});

describe('S3', () => {
  const s3 = useService('s3');

  async function spoiled(bucket, spoil) {
    vi.stubEnv('AWS_ENDPOINT_URL_S3', (await spoilFirstReply(s3.endpoint, spoil)).endpoint);
    return openObjects(bucket.url);
  }

  test('a conditional put whose reply was lost fails its own condition, and can be read back', async () => {
    const store = await spoiled(await createBucket(s3), (outgoing) => outgoing.destroy());
    expect(await store.putIf('k', bytes('mine'), undefined)).toBeUndefined();
    expect(await textAt(store, 'k')).toBe('mine');
  });

  test.each([
    ['is cut short', (outgoing) => outgoing.destroy()],
    ['stalls', () => undefined],
  ])('a download that %s goes on where it stopped, unless the object changed', async (_, interrupt) => {
    const bucket = await createBucket(s3);
    const begin = async () => {
      const { endpoint } = await spoilFirstReply(s3.endpoint, (outgoing, reply) =>
        outgoing.writeHead(200, reply.headers).write('the', () => interrupt(outgoing)),
      );
      const client = new S3Client({ ...clientSettings(500), endpoint, forcePathStyle: true });
      return (await new S3Objects(bucket.name, '', client).read('k')).body;
    };
    await bucket.put('k', 'the whole text');
    const [unchanged, changed] = [await begin(), await begin()];
    expect(`${await buffer(unchanged)}`).toBe('the whole text');
    await bucket.put('k', 'a different text');
    await expect(buffer(changed)).rejects.toMatchObject(failure('STORE_FAILED', true, /Cannot read s3:.*\/k/));
  });

  test('a download whose object is removed midway may be tried again', async () => {
    const bucket = await createBucket(s3);
    await bucket.put('k', 'the whole text');
    const cut = Promise.withResolvers();
    const store = await spoiled(bucket, (outgoing, reply) =>
      outgoing.writeHead(200, reply.headers).write('the', () => cut.promise.then(() => outgoing.destroy())),
    );
    const { body } = await store.read('k');
    await store.delete(['k']).then(cut.resolve);
    await expect(buffer(body)).rejects.toMatchObject(failure('STORE_FAILED', true, /NoSuchKey.*Try again/));
  });

  test('a download that does not match its checksum fails', async () => {
    const bucket = await createBucket(s3);
    await bucket.put('k', 'right');
    const store = await spoiled(bucket, (outgoing, reply) => outgoing.writeHead(200, reply.headers).end('wrong'));
    await expect(textAt(store, 'k')).rejects.toThrow('Checksum mismatch');
  });

  test('a missing bucket is not taken for an empty one', async () => {
    const store = await openObjects('s3://no-such-bucket');
    for (const call of [() => store.read('k'), () => keysIn(store), () => store.copy('a', 'b')]) {
      await expect(call()).rejects.toMatchObject(failure('STORE_FAILED', false, /no-such-bucket.*Create the bucket/));
    }
  });
});
