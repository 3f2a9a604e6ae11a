import { isUtf8 } from 'node:buffer';
import { ValueError } from '../../core/cells.ts';
import { LIMITS } from '../../core/limits.ts';
import { previewValue } from '../../core/value-text.ts';

export const TOO_LONG = `the record is longer than the limit of ${LIMITS.recordBytes / 2 ** 20} MiB`;

/** A record's bytes that are not UTF-8. A reader that has an `encoding` option adds that to the reason. */
export class EncodingError extends ValueError {}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** One record's bytes as text. Throws `ValueError` when it is too long, or not UTF-8. */
export function recordText(bytes: Uint8Array): string {
  if (bytes.length > LIMITS.recordBytes) throw new ValueError(TOO_LONG);
  const text = asBuffer(bytes).toString();
  const damageAt = text.indexOf('\ufffd');
  if (damageAt < 0 || isUtf8(bytes)) return text;
  throw new EncodingError(`${previewValue(text.slice(Math.max(0, damageAt - 20), damageAt + 20))} is not valid UTF-8`);
}
