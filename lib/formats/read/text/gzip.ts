import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type InputFile, UnreadableFile } from '../reader.ts';

const MIB = 2 ** 20;

/** Text shrinks five to thirty times. A file that claims far more is refused before it fills the disk or the time. */
function maxInflatedBytes(sizeBytes: number): number {
  return Math.min(8192 * MIB, Math.max(256 * MIB, 200 * sizeBytes));
}

export function isGzip(start: Uint8Array): boolean {
  return start[0] === 0x1f && start[1] === 0x8b;
}

export async function* inflate(file: InputFile): AsyncGenerator<Uint8Array> {
  const gunzip = createGunzip({ chunkSize: 256 * 1024 });
  // A failure of either stream reaches the loop below.
  pipeline(Readable.from(file.stream(0, file.sizeBytes), { objectMode: false }), gunzip, () => undefined);
  const limitBytes = maxInflatedBytes(file.sizeBytes);
  let inflatedBytes = 0;
  try {
    for await (const part of gunzip) {
      inflatedBytes += part.length;
      if (inflatedBytes > limitBytes) {
        throw new UnreadableFile(file, `it decompresses to more than the limit of ${Math.round(limitBytes / MIB)} MiB`);
      }
      yield part;
    }
  } catch (error) {
    const isDamage = error instanceof Error && 'code' in error && /^Z_(DATA|BUF)_ERROR$/.test(String(error.code));
    throw isDamage ? new UnreadableFile(file, `its gzip data is damaged (${error.message})`, error) : error;
  }
}
