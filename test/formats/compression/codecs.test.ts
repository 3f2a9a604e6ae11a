import { createHash } from 'node:crypto';
import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as lz4 from '../../../lib/formats/compression/lz4.ts';
import * as snappy from '../../../lib/formats/compression/snappy.ts';
import * as zstd from '../../../lib/formats/compression/zstd.ts';

const noise = (length) => createHash('shake128', { outputLength: length }).update('seed').digest();
const text = (lines) => Buffer.from(Array.from({ length: lines }, (_, n) => `{"id":${n * n},"to":"SFO"}`).join('\n'));
const same = (left, right) => Buffer.compare(left, right) === 0;

describe.each(Object.entries({ snappy, lz4, zstd }))('%s', (_, { compress, decompress }) => {
  test('gives back what went in', () => {
    const repeats = fc.array(fc.tuple(fc.uint8Array({ maxLength: 40 }), fc.nat(300)));
    fc.assert(
      fc.property(repeats, (parts) => {
        const input = Buffer.concat(parts.flatMap(([bytes, times]) => Array(times).fill(bytes)));
        return same(decompress(compress(input), input.length), input);
      }),
      { seed: 1 },
    );
    for (const input of [Buffer.alloc(0), noise(300_000), text(40_000), Buffer.alloc(1_000_000)]) {
      expect(same(decompress(compress(input), input.length), input)).toBe(true);
    }
  });

  test('makes repetitive text smaller', () => {
    expect(compress(text(5000)).length).toBeLessThan(text(5000).length / 2);
  });

  test('refuses data that expands past the limit', () => {
    expect(() => decompress(compress(Buffer.alloc(100_000)), 99_999)).toThrow(/more than the limit of 99999 bytes/);
  });

  test('refuses data that is cut short', () => {
    const whole = compress(text(5000));
    for (const length of [0, 1, whole.length - 1]) {
      expect(() => decompress(whole.subarray(0, length), 1e6)).toThrow(/damaged/);
    }
  });

  test('keeps to the limit whichever byte is damaged, and still works afterwards', () => {
    const input = text(30);
    const whole = compress(input);
    for (let at = 0; at < whole.length; at++) {
      const changed = Uint8Array.from(whole);
      changed[at] ^= 0xff;
      let outcome = false;
      try {
        outcome = decompress(changed, 1000).length <= 1000;
      } catch (error) {
        outcome = ['BAD_FILE', 'LIMIT_EXCEEDED'].includes(error.code);
      }
      expect(outcome).toBe(true);
    }
    expect(same(decompress(whole, 1000), input)).toBe(true);
  });
});

test('zstd reads every frame of several', () => {
  const frames = Buffer.concat([zstd.compress(Buffer.from('one ')), zstd.compress(Buffer.from('two'))]);
  expect(Buffer.from(zstd.decompress(frames, 7)).toString()).toBe('one two');
  expect(() => zstd.decompress(frames, 6)).toThrow(/limit/);
});
