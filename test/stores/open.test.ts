import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { openCheckpoints, openObjects } from '../../lib/stores/open.ts';

test.each([
  ['s3://lake', 's3://lake'],
  ['s3://lake/', 's3://lake'],
  ['s3a://lake/a b/c//', 's3://lake/a b/c'],
  ['file:///data/a%20b#1/', '/data/a b#1'],
  ['./out/', resolve('out')],
])('opens %s as %s', async (location, expected) => {
  expect((await openObjects(location)).location).toBe(expected);
});

test.each(['gs://lake', 's3:/lake', 's3://', 'dynamodb://table', 'file://host/a', ''])(
  'refuses %j for objects',
  (location) => expect(openObjects(location)).rejects.toMatchObject({ code: 'INVALID_OPTION' }),
);

test.each(['s3://lake', 'dynamodb://', 'dynamodb://table/more'])('refuses %j for checkpoints', (location) =>
  expect(openCheckpoints(location)).rejects.toThrow('Use dynamodb://TABLE'),
);
