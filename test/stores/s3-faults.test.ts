import * as s3 from '@aws-sdk/client-s3';
import { mockClient } from 'aws-sdk-client-mock';
import { beforeEach, expect, test } from 'vitest';
import { S3Objects } from '../../lib/stores/s3-objects.ts';
import { bytes, failure, keysIn } from './helpers.ts';

const client = new s3.S3Client();
const mock = mockClient(client);
const store = new S3Objects('lake', 'p', client, { sleep: async () => undefined });
const refusal = (name, httpStatusCode) => ({ name, message: 'refused', $metadata: { httpStatusCode } });
const sent = (command) => mock.commandCalls(command).map((call) => call.args[0].input);

beforeEach(() => {
  mock.reset();
});

test('repeats a conditional put that met a 409', async () => {
  mock.on(s3.PutObjectCommand).rejectsOnce(refusal('ConditionalRequestConflict', 409)).resolves({ ETag: 'b' });
  expect(await store.putIf('k', bytes(''), 'a')).toBe('b');
  expect(sent(s3.PutObjectCommand)).toMatchObject([{ IfMatch: 'a' }, { IfMatch: 'a' }]);
});

test('takes a 404 for a failed condition', async () => {
  mock.rejects(refusal('NoSuchKey', 404));
  expect(await store.putIf('k', bytes(''), 'a')).toBeUndefined();
});

test.each([
  ['ConditionalRequestConflict', 409, true, /Try again/],
  ['SlowDown', 503, true, /Try again/],
  ['NotImplemented', 501, false, /does not support/],
  ['NoSuchBucket', 404, false, /s3:\/\/lake\/p\/k.*Create the bucket/],
  ['AccessDenied', 403, false, /Allow s3:PutObject/],
  ['InvalidAccessKeyId', 403, false, /valid AWS credentials/],
])('does not take %s for a failed condition', async (name, status, retryable, pattern) => {
  mock.rejects(refusal(name, status));
  await expect(store.putIf('k', bytes(''), 'a')).rejects.toMatchObject(failure('STORE_FAILED', retryable, pattern));
});

test('lists past an empty page, decodes keys and leaves out folder markers', async () => {
  const object = (Key, Size) => ({ Key, Size, ETag: 'e', LastModified: new Date(0) });
  mock
    .on(s3.ListObjectsV2Command)
    .resolvesOnce({ IsTruncated: true, NextContinuationToken: '1', Contents: [object('p/', 0), object('p/a+b', 0)] })
    .resolvesOnce({ IsTruncated: true, NextContinuationToken: '2' })
    .resolvesOnce({ EncodingType: 'url', Contents: [object('p/c+d%2B%01', 1)] });
  expect(await keysIn(store)).toEqual(['a+b', 'c d+\x01']);
  expect(sent(s3.ListObjectsV2Command).map((input) => input.ContinuationToken)).toEqual([undefined, '1', '2']);
});

test('deletes a thousand keys at a time, and repeats those that failed inside a 200', async () => {
  mock
    .on(s3.DeleteObjectsCommand)
    .resolvesOnce({ Errors: [{ Key: 'p/7', Code: 'InternalError' }] })
    .resolves({});
  await store.delete(Array.from({ length: 1002 }, (_, n) => `${n}`));
  const batches = sent(s3.DeleteObjectsCommand).map((input) => input.Delete.Objects);
  expect(batches.map((batch) => batch.length)).toEqual([1000, 1, 2]);
  expect(batches[1]).toEqual([{ Key: 'p/7' }]);
});

test('reports a delete that was denied inside a 200', async () => {
  mock.resolves({ Errors: [{ Key: 'p/b', Code: 'AccessDenied' }] });
  await expect(store.delete(['a', 'b'])).rejects.toMatchObject(failure('STORE_FAILED', false, /p\/b.*s3:DeleteObject/));
});

test('copies more than 5 GiB in parts of one version', async () => {
  const size = 5 * 2 ** 30 + 1;
  mock.on(s3.CopyObjectCommand).rejects(refusal('InvalidRequest', 400));
  mock.on(s3.HeadObjectCommand).resolves({ ETag: 'v', ContentLength: size });
  mock.on(s3.CreateMultipartUploadCommand).resolves({ UploadId: 'u' });
  mock.on(s3.UploadPartCopyCommand).callsFake((part) => ({ CopyPartResult: { ETag: part.CopySourceRange } }));
  expect(await store.copy('a b', 'c')).toBe(true);
  const [{ Key, MultipartUpload }] = sent(s3.CompleteMultipartUploadCommand);
  expect(Key).toBe('p/c');
  expect(MultipartUpload.Parts.at(0)).toEqual({ PartNumber: 1, ETag: `bytes=0-${2 ** 29 - 1}` });
  expect(MultipartUpload.Parts.at(-1)).toEqual({ PartNumber: 11, ETag: `bytes=${size - 1}-${size - 1}` });
  expect(sent(s3.UploadPartCopyCommand)[0]).toMatchObject({ CopySource: 'lake/p/a%20b', CopySourceIfMatch: 'v' });
});

test('aborts an upload when a part fails', async () => {
  mock.on(s3.CreateMultipartUploadCommand).resolves({ UploadId: 'u' });
  mock.on(s3.UploadPartCommand).resolvesOnce({ ETag: '1' }).rejects(refusal('SlowDown', 503));
  mock.on(s3.AbortMultipartUploadCommand).rejects(refusal('AccessDenied', 403));
  await expect(store.put('k', new Uint8Array(9 * 2 ** 20))).rejects.toThrow('SlowDown');
  expect(sent(s3.AbortMultipartUploadCommand)).toEqual([{ Bucket: 'lake', Key: 'p/k', UploadId: 'u' }]);
  expect(sent(s3.CompleteMultipartUploadCommand)).toEqual([]);
});
