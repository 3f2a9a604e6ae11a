import { expect, test } from 'vitest';
import { decodeEvent } from '../../lib/lambda/events.ts';

const record = { topic: 'my-orders', partition: 0, offset: 7, timestamp: 1, timestampType: 'CREATE_TIME', headers: [] };
const kafka = (...records) => ({ eventSource: 'SelfManagedKafka', records: { 'my-orders-0': records } });

test('keys and values may be absent, null or empty, and header bytes are signed', () => {
  const { records } = decodeEvent(
    kafka({ ...record, value: null }, { ...record, key: '', value: 'e30=', headers: [{ h: [-61, -87] }, { n: null }] }),
  );
  expect(records).toMatchObject([
    { topic: 'my-orders', offset: 7, timestampType: 0, key: null, value: null },
    {
      key: Buffer.alloc(0),
      value: Buffer.from('{}'),
      headers: [
        { key: 'h', value: Buffer.from('é') },
        { key: 'n', value: null },
      ],
    },
  ]);
});

test.each([
  [undefined],
  [''],
  [{}],
  [{ source: 'aws.scheduler', detail: '{}' }],
  [{ Records: [{ eventSource: 'aws:s3' }] }],
  [{ Event: 's3:TestEvent' }],
  [{ Records: [{ eventSource: 'aws:sqs', body: '{"Records":[{"eventSource":"aws:s3"}]}' }] }],
])('%j wakes the pipeline', (event) => {
  expect(decodeEvent(event)).toEqual({ kind: 'tick' });
});

test('a schedule can name a shard', () => {
  expect(decodeEvent({ shard: 2 })).toEqual({ kind: 'tick', shard: 2 });
});

test.each([
  [kafka({ ...record, offset: 2 ** 53 }), /offset/],
  [kafka({ ...record, value: '{"a":1}' }), /my-orders-0\.0\.value: it is not base64/],
  [{ eventSource: 'aws:kafka' }, /records/],
  [{ Records: [{ eventSource: 'aws:kinesis' }] }, /aws:kinesis/],
  [{ shard: -1 }, /shard/],
  [[record], /list/],
])('an event that would be misread, or acknowledged unread, is refused: %#', (event, message) => {
  expect(() => decodeEvent(event)).toThrow(message);
});
