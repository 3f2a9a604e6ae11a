import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { decodeEvent } from '../../lib/lambda/events.ts';
import { kafkaEvent, s3Event, scheduleEvent } from '../../lib/testing/index.ts';

const sample = (name) => JSON.parse(readFileSync(`events/${name}.json`, 'utf8'));

test.each([
  ['msk', 'msk'],
  ['self-managed', 'self-managed-kafka'],
])('a %s event has the fields of the sample', (trigger, name) => {
  const [event, expected] = [kafkaEvent('t', [{ key: 'k', value: 'v' }], { trigger }), sample(name)];
  expect(Object.keys(event)).toEqual(Object.keys(expected));
  expect(event.eventSource).toBe(expected.eventSource);
  expect(Object.keys(event.records['t-0'][0])).toEqual(Object.keys(Object.values(expected.records)[0][0]));
});

test('offsets count on in each partition', () => {
  const records = [{}, { partition: 1, offset: 7 }, {}, { partition: 1 }];
  const decoded = decodeEvent(kafkaEvent('t', records)).records;
  expect(decoded.map(({ partition, offset }) => `${partition}:${offset}`)).toEqual(['0:0', '0:1', '1:7', '1:8']);
});

test('payloads are text, bytes, exact JSON or absent, and header bytes are signed', () => {
  const event = kafkaEvent('t', [
    { key: 'é', value: { id: 2n ** 60n }, headers: { h: Uint8Array.of(1, 255) }, timestamp: new Date(5) },
    { key: Uint8Array.of(255), value: null },
  ]);
  expect(event.records['t-0'][0].headers).toEqual([{ h: [1, -1] }]);
  expect(event.records['t-0'][1]).not.toHaveProperty('value');
  expect(decodeEvent(event).records).toMatchObject([
    { key: Buffer.from('é'), value: Buffer.from('{"id":1152921504606846976}'), timestampMs: 5 },
    { key: Buffer.of(255), value: null },
  ]);
});

test('schedule and S3 events wake a pipeline', () => {
  expect(Object.keys(scheduleEvent())).toEqual(Object.keys(sample('schedule')));
  expect(decodeEvent(scheduleEvent({ shard: 2 }))).toEqual({ kind: 'tick', shard: 2 });
  expect(decodeEvent(s3Event('in', 'a.csv'))).toEqual({ kind: 'tick' });
  expect(s3Event('in', 'day=1/a b+.csv').Records[0].s3.object.key).toBe('day%3D1/a+b%2B.csv');
});
