import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  type S3Client,
  UploadPartCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { mapConcurrently } from '../core/settle.ts';
import type { ByteRange } from './bodies.ts';

/** Parts are held in memory, since the SDK cannot send a stream a second time. */
export const UPLOAD_PART_BYTES = 8 * 1024 * 1024;
const COPY_PART_BYTES = 512 * 1024 * 1024;
const CONCURRENT_PARTS = 4;
const MAX_PARTS = 10_000;

export interface S3Target {
  readonly Bucket: string;
  readonly Key: string;
}

interface Part extends S3Target {
  readonly UploadId: string | undefined;
  readonly PartNumber: number;
}

export function uploadInParts(
  client: S3Client,
  target: S3Target,
  sizeBytes: number,
  read: (range: ByteRange) => Promise<Uint8Array>,
): Promise<void> {
  const ChecksumAlgorithm = 'CRC32';
  return assemble(
    client,
    { ...target, ChecksumAlgorithm },
    split(sizeBytes, UPLOAD_PART_BYTES),
    async (part, range) => {
      const command = new UploadPartCommand({ ...part, ChecksumAlgorithm, Body: await read(range) });
      const { ETag, ChecksumCRC32 } = await client.send(command);
      return { ETag, ChecksumCRC32 };
    },
  );
}

/** The version ties every part to one content, should the source be replaced meanwhile. */
export function copyInParts(
  client: S3Client,
  target: S3Target,
  source: { readonly path: string; readonly sizeBytes: number; readonly version: string },
): Promise<void> {
  return assemble(client, target, split(source.sizeBytes, COPY_PART_BYTES), async (part, range) => {
    const from = { CopySource: source.path, CopySourceIfMatch: source.version, CopySourceRange: rangeHeader(range) };
    const { CopyPartResult } = await client.send(new UploadPartCopyCommand({ ...part, ...from }));
    return { ETag: CopyPartResult?.ETag };
  });
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${Number.isFinite(end) ? end - 1 : ''}`;
}

async function assemble(
  client: S3Client,
  target: S3Target & { readonly ChecksumAlgorithm?: 'CRC32' },
  ranges: readonly ByteRange[],
  sendPart: (part: Part, range: ByteRange) => Promise<CompletedPart>,
): Promise<void> {
  const { UploadId } = await client.send(new CreateMultipartUploadCommand(target));
  const upload = { Bucket: target.Bucket, Key: target.Key, UploadId };
  try {
    const Parts = await mapConcurrently(ranges, CONCURRENT_PARTS, async (range, index) => {
      const PartNumber = index + 1;
      return { PartNumber, ...(await sendPart({ ...upload, PartNumber }, range)) };
    });
    await client.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
  } catch (error) {
    // Parts are billed until they are aborted. If that fails too, the first error is still the one to report.
    await client.send(new AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  }
}

function split(sizeBytes: number, preferredBytes: number): ByteRange[] {
  const partBytes = Math.max(preferredBytes, Math.ceil(sizeBytes / MAX_PARTS));
  return Array.from({ length: Math.ceil(sizeBytes / partBytes) }, (_, index) => ({
    start: index * partBytes,
    end: Math.min(sizeBytes, (index + 1) * partBytes),
  }));
}
