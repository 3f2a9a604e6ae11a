import {
  type _Object,
  CopyObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import type { ObjectBody, ObjectContent, ObjectInfo, ObjectStore } from '../contracts/object-store.ts';
import { type Clock, systemClock } from '../core/clock.ts';
import type { MillraceError } from '../core/errors.ts';
import { awsFailure, clientSettings, nameOf, sharedClient, statusOf } from './aws.ts';
import { type ByteRange, bodyOf, explained } from './bodies.ts';
import { withFile } from './disk.ts';
import { readExactly } from './disk-read.ts';
import { resumingBody } from './s3-body.ts';
import { copyInParts, rangeHeader, type S3Target, UPLOAD_PART_BYTES, uploadInParts } from './s3-multipart.ts';

const SILENCE_MS = 20_000;
const MAX_SINGLE_COPY_BYTES = 5 * 1024 ** 3;
const MAX_KEYS_PER_DELETE = 1000;
/** Pauses before repeating what the SDK does not: a 409, and a delete that failed inside a 200. */
const PAUSES_MS = [25, 50, 100, 200, 400, 800];

const PERMISSIONS = {
  // Without ListBucket, S3 answers 403 for a key that is merely absent.
  read: 's3:GetObject and s3:ListBucket',
  write: 's3:PutObject and s3:GetObject',
  copy: 's3:GetObject, s3:PutObject and s3:ListBucket',
  list: 's3:ListBucket',
  delete: 's3:DeleteObject',
} as const;
type Verb = keyof typeof PERMISSIONS;

const ADVICE = {
  NoSuchBucket: 'Create the bucket, or correct its name.',
  InvalidObjectState: 'The object is archived. Restore it first.',
  KeyTooLongError: 'A key may take 1,024 bytes. Use shorter names or partition values.',
};

const defaultClient = sharedClient(
  'S3',
  // Local and S3-compatible servers have no DNS name for each bucket.
  (overridden) =>
    new S3Client({ ...clientSettings(SILENCE_MS), forcePathStyle: overridden, followRegionRedirects: true }),
);

export class S3Objects implements ObjectStore {
  readonly location: string;
  private readonly bucket: string;
  /** Empty, or ends in a slash. */
  private readonly root: string;
  private readonly client: S3Client;
  private readonly clock: Clock;

  constructor(bucket: string, prefix: string, client: S3Client = defaultClient(), clock: Clock = systemClock) {
    const trimmed = prefix.replace(/\/+$/, '');
    this.bucket = bucket;
    this.root = trimmed === '' ? '' : `${trimmed}/`;
    this.location = `s3://${bucket}/${this.root}`.slice(0, -1);
    this.client = client;
    this.clock = clock;
  }

  read(key: string, range?: ByteRange): Promise<ObjectContent | undefined> {
    return this.at('read', key, async (target) => {
      // S3 ignores a range that holds no byte, and would send the whole object.
      if (range !== undefined && range.end <= range.start) return this.readNothing(target);
      try {
        const { version, body } = await this.download(target, range);
        return { version, body: explained(body, (error) => this.failure('read', key, error)) };
      } catch (error) {
        if (statusOf(error) === 416) return this.readNothing(target);
        if (nameOf(error) === 'NoSuchKey') return undefined;
        throw error;
      }
    });
  }

  put(key: string, body: ObjectBody): Promise<void> {
    return this.at('write', key, async (target) => {
      if (body instanceof Uint8Array) {
        return this.upload(target, body.length, async ({ start, end }) => body.subarray(start, end));
      }
      return withFile(body.file, 'r', async (file) =>
        this.upload(target, (await file.stat()).size, ({ start, end }) => readExactly(file, start, end)),
      );
    });
  }

  putIf(key: string, body: Uint8Array, expected: string | undefined): Promise<string | undefined> {
    const condition = expected === undefined ? { IfNoneMatch: '*' } : { IfMatch: expected };
    return this.at('write', key, async (target) => {
      for (let attempt = 0; ; attempt++) {
        try {
          const { ETag } = await this.client.send(new PutObjectCommand({ ...target, ...condition, Body: body }));
          return present(ETag, 'ETag');
        } catch (error) {
          if (statusOf(error) === 412 || (expected !== undefined && nameOf(error) === 'NoSuchKey')) return undefined;
          if (statusOf(error) !== 409 || !(await this.pause(attempt))) throw error;
        }
      }
    });
  }

  copy(from: string, to: string): Promise<boolean> {
    const source = this.target(from);
    const path = `${source.Bucket}/${source.Key}`.split('/').map(encodeURIComponent).join('/');
    return this.at('copy', from, async () => {
      try {
        await this.client.send(new CopyObjectCommand({ ...this.target(to), CopySource: path }));
        return true;
      } catch (error) {
        if (nameOf(error) === 'NoSuchKey') return false;
        // S3 refuses a source over 5 GiB, and a copy onto itself. Looking first would cost every copy a request.
        if (!['InvalidRequest', 'EntityTooLarge'].includes(nameOf(error))) throw error;
        const head = await this.head(source);
        if (head === undefined || from === to) return head !== undefined;
        if (head.sizeBytes <= MAX_SINGLE_COPY_BYTES) throw error;
        await copyInParts(this.client, this.target(to), { path, ...head });
        return true;
      }
    });
  }

  async *list(prefix: string): AsyncGenerator<ObjectInfo> {
    let token: string | undefined;
    do {
      const { objects, next } = await this.at('list', prefix, (target) => this.listPage(target, token));
      yield* objects;
      token = next;
    } while (token !== undefined);
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (let at = 0; at < keys.length; at += MAX_KEYS_PER_DELETE) {
      await this.deleteAtOnce(keys.slice(at, at + MAX_KEYS_PER_DELETE));
    }
  }

  private async deleteAtOnce(keys: readonly string[], attempt = 0): Promise<void> {
    const Objects = keys.map((key) => ({ Key: this.root + key }));
    const { Errors = [] } = await this.at('delete', keys[0] ?? '', ({ Bucket }) =>
      this.client.send(new DeleteObjectsCommand({ Bucket, Delete: { Objects, Quiet: true } })),
    );
    const failed = Errors.filter(({ Code }) => Code !== 'NoSuchKey').map(({ Key = '', Code, Message }) => {
      const key = Key.slice(this.root.length);
      return { key, error: this.failure('delete', key, Object.assign(new Error(Message), { name: Code ?? 'Error' })) };
    });
    const worst = failed.find(({ error }) => !error.retryable) ?? failed[0];
    if (worst === undefined) return;
    if (!worst.error.retryable || !(await this.pause(attempt))) throw worst.error;
    const left = failed.map(({ key }) => key);
    await this.deleteAtOnce(left, attempt + 1);
  }

  private async listPage(
    { Bucket, Key: Prefix }: S3Target,
    ContinuationToken: string | undefined,
  ): Promise<{ objects: ObjectInfo[]; next: string | undefined }> {
    // XML cannot carry every character that a key can.
    const command = new ListObjectsV2Command({ Bucket, Prefix, ContinuationToken, EncodingType: 'url' });
    const page = await this.client.send(command);
    const objects = (page.Contents ?? [])
      .map((object) => infoOf(object, page.EncodingType === 'url'))
      // The console and Hadoop stand in for a folder with an empty object.
      .filter(({ key, sizeBytes }) => !key.endsWith('/') || sizeBytes > 0)
      .map((info) => ({ ...info, key: info.key.slice(this.root.length) }));
    return { objects, next: page.IsTruncated ? present(page.NextContinuationToken, 'continuation token') : undefined };
  }

  private async upload(target: S3Target, size: number, read: (range: ByteRange) => Promise<Uint8Array>): Promise<void> {
    if (size > UPLOAD_PART_BYTES) await uploadInParts(this.client, target, size, read);
    else await this.client.send(new PutObjectCommand({ ...target, Body: await read({ start: 0, end: size }) }));
  }

  private async download(target: S3Target, range: ByteRange | undefined): Promise<ObjectContent> {
    const reply = await this.client.send(new GetObjectCommand({ ...target, Range: range && rangeHeader(range) }));
    const version = present(reply.ETag, 'ETag');
    const sizeBytes = present(reply.ContentLength, 'length');
    const start = range?.start ?? 0;
    const body = resumingBody(reply.Body, sizeBytes, async (skipBytes) => {
      const Range = rangeHeader({ start: start + skipBytes, end: start + sizeBytes });
      return (await this.client.send(new GetObjectCommand({ ...target, Range, IfMatch: version }))).Body;
    });
    return { version, body };
  }

  private async readNothing(target: S3Target): Promise<ObjectContent | undefined> {
    const head = await this.head(target);
    return head && { version: head.version, body: bodyOf(new Uint8Array()) };
  }

  private async head(target: S3Target): Promise<{ version: string; sizeBytes: number } | undefined> {
    try {
      const { ETag, ContentLength } = await this.client.send(new HeadObjectCommand(target));
      return { version: present(ETag, 'ETag'), sizeBytes: present(ContentLength, 'length') };
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw error;
    }
  }

  /** False when the attempts are used up. */
  private async pause(attempt: number): Promise<boolean> {
    const pauseMs = PAUSES_MS[attempt];
    if (pauseMs !== undefined) await this.clock.sleep(pauseMs);
    return pauseMs !== undefined;
  }

  private target(key: string): S3Target {
    return { Bucket: this.bucket, Key: this.root + key };
  }

  private at<T>(verb: Verb, key: string, act: (target: S3Target) => Promise<T>): Promise<T> {
    return act(this.target(key)).catch((error: unknown) => Promise.reject(this.failure(verb, key, error)));
  }

  private failure(verb: Verb, key: string, error: unknown): MillraceError {
    const call = { attempt: `${verb} ${this.location}/${key}`, permission: PERMISSIONS[verb], advice: ADVICE };
    return awsFailure('STORE_FAILED', call, error);
  }
}

function infoOf({ Key, Size, LastModified, ETag }: _Object, encoded: boolean): ObjectInfo {
  const key = present(Key, 'key');
  return {
    key: encoded ? decodeURIComponent(key.replaceAll('+', ' ')) : key,
    sizeBytes: present(Size, 'size'),
    modifiedAtMs: present(LastModified, 'time').getTime(),
    version: present(ETag, 'ETag'),
  };
}

function present<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`the reply has no ${what}`);
  return value;
}
