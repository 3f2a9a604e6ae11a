const SEED = 0x9747b28c;
const MULTIPLIER = 0x5bd1e995;

/** Text is encoded here, which saves a buffer for each key. */
const scratch = Buffer.allocUnsafeSlow(3 * 1024);

/** The partition that Kafka's Java client gives a key. */
export function partitionForKey(key: string | Uint8Array, partitionCount: number): number {
  return (hashOf(key) & 0x7fffffff) % partitionCount;
}

function hashOf(key: string | Uint8Array): number {
  if (typeof key === 'string' && key.length * 3 <= scratch.length) return murmur2(scratch, scratch.write(key));
  const bytes = typeof key === 'string' ? Buffer.from(key) : Buffer.from(key.buffer, key.byteOffset, key.length);
  return murmur2(bytes, bytes.length);
}

function murmur2(bytes: Buffer, length: number): number {
  const tail = length % 4;
  let hash = SEED ^ length;
  for (let at = 0; at < length - tail; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER);
  }
  if (tail > 0) hash = Math.imul(hash ^ bytes.readUIntLE(length - tail, tail), MULTIPLIER);
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return hash ^ (hash >>> 15);
}
