import { randomBytes } from 'node:crypto';

/** A name that is valid for a bucket, a table and a topic, and that no other test uses. */
export function uniqueName(prefix = 'test'): string {
  return `${prefix}-${randomBytes(6).toString('hex')}`;
}
