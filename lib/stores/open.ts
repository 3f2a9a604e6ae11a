import { fileURLToPath } from 'node:url';
import type { CheckpointStore } from '../contracts/checkpoint-store.ts';
import type { ObjectStore } from '../contracts/object-store.ts';
import { MillraceError } from '../core/errors.ts';
import { FolderCheckpoints } from './folder-checkpoints.ts';
import { FolderObjects } from './folder-objects.ts';

/** Opens `s3://bucket/prefix` (or `s3a://`), a `file://` URL or a path. Nothing is read or created yet. */
export async function openObjects(location: string): Promise<ObjectStore> {
  const [, bucket, prefix = ''] = /^s3a?:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(location) ?? [];
  if (bucket === undefined) return new FolderObjects(folderOf(location, 's3://BUCKET/PREFIX'));
  const { S3Objects } = await import('./s3-objects.ts');
  return new S3Objects(bucket, prefix);
}

/** Opens `dynamodb://TABLE`, a `file://` URL or a path. Nothing is read or created yet. */
export async function openCheckpoints(location: string): Promise<CheckpointStore> {
  const [, table] = /^dynamodb:\/\/([\w.-]{3,255})\/?$/i.exec(location) ?? [];
  if (table === undefined) return new FolderCheckpoints(folderOf(location, 'dynamodb://TABLE'));
  const { DynamoCheckpoints } = await import('./dynamo-checkpoints.ts');
  return new DynamoCheckpoints(table);
}

function folderOf(location: string, remoteForm: string): string {
  const refuse = (cause?: unknown): MillraceError =>
    new MillraceError(
      'INVALID_OPTION',
      `Cannot open the location "${location}". Use ${remoteForm}, a folder's path, or file:///PATH.`,
      { cause },
    );
  // One slash is enough: `s3:/bucket` is a slip of the hand, and must not quietly become a local folder.
  const scheme = /^([a-z][a-z0-9+.-]+):\//i.exec(location)?.[1]?.toLowerCase();
  if (scheme === undefined && location.trim() !== '') return location;
  if (scheme !== 'file') throw refuse();
  try {
    return fileURLToPath(location.replace(/[?#]/g, encodeURIComponent));
  } catch (error) {
    throw refuse(error);
  }
}
