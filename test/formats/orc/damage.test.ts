import { deflateRawSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { schema } from '../../../lib/core/column-type.ts';
import { openOrc } from '../../../lib/formats/orc/index.ts';
import { craft, message, signed, type, unsigned, varint } from './crafted.ts';
import { COMPRESSIONS, firstDifference, inputOf, readOrc, writeOrc } from './helpers.ts';
import { mutants } from './mutants.ts';

const { fields } = schema(
  'id BIGINT, ok BOOLEAN, x DOUBLE, price DECIMAL(9,2), city STRING, at TIMESTAMP, tags MAP<STRING, ARRAY<INT>>',
);
const column = (make) => Array.from({ length: 40 }, (_, n) => (n % 7 === 3 ? null : make(n)));
const chunk = [
  column((n) => BigInt(n) ** 9n),
  column((n) => n % 3 === 0),
  column((n) => n / 7),
  column((n) => `${n * 31}.25`),
  column((n) => `city ${n % 4}`),
  column((n) => new Date(n * 1_234_567_891)),
  column((n) => new Map([[`key ${n}`, [n, null, -n]]])),
];
const ourFile = (compression) => writeOrc(fields, [chunk, chunk], { compression, stripeBytes: 1 });

describe('a damaged file of ours', () => {
  it.each(COMPRESSIONS)('gives BAD_FILE or its own rows, never others, for 1,000 mutants: %s', async (compression) => {
    const original = await ourFile(compression);
    const expected = await readOrc(original);
    let refused = 0;
    for (const { bytes, label } of mutants(original, 1000)) {
      const result = await readOrc(bytes).catch((error) => error);
      if (result instanceof Error) {
        expect(result, label).toMatchObject({ code: 'BAD_FILE', retryable: false });
        refused++;
      } else {
        expect(result.fields, label).toEqual(expected.fields);
        expect(firstDifference(result.rows, expected.rows), label).toBeUndefined();
      }
    }
    // The others have damage only in indexes and statistics, which we do not read.
    expect(refused).toBeGreaterThan(700);
  });

  it('is refused when it is cut at any length', async () => {
    const original = await ourFile('none');
    for (let length = 0; length < original.length; length++) {
      const outcome = await openOrc(inputOf(original.subarray(0, length))).catch((error) => error.code);
      expect(outcome, `cut at ${length}`).toBe('BAD_FILE');
    }
    await expect(readOrc(original.subarray(0, -10))).rejects.toThrow('truncated');
  });

  it('is refused when the store gives fewer bytes than it was asked for', async () => {
    const bytes = await ourFile('none');
    await expect(openOrc({ ...inputOf(bytes), sizeBytes: bytes.length + 5 })).rejects.toThrow(
      'truncated or has changed',
    );
  });

  it("is not blamed for the store's own error", async () => {
    const input = inputOf(await ourFile('none'));
    const file = await openOrc(input);
    const outage = new Error('connection reset');
    input.read = () => Promise.reject(outage);
    await expect(Array.fromAsync(file.readStripe(0))).rejects.toBe(outage);
  });
});

const [INT, SMALLINT, STRING, TIMESTAMP, LIST, MAP, STRUCT, DECIMAL, DATE] = [3, 2, 7, 9, 10, 11, 12, 14, 15];
const [PRESENT, DATA, LENGTH, DICTIONARY, SECONDARY] = [0, 1, 2, 3, 5];
const one = (kind, streams, more) => ({
  types: [type(kind)],
  streams: Object.entries(streams).map(([stream, bytes]) => [0, Number(stream), bytes]),
  ...more,
});
const int = (more) => one(INT, { [DATA]: signed(1) }, more);
const map = (length, ...keyStreams) => ({
  types: [type(MAP, 1, 2), type(INT), type(INT)],
  streams: [[0, LENGTH, unsigned(length)], [2, DATA, signed(1, 2)], ...keyStreams],
});
const manyZeros = Array.from({ length: 3000 }, () => [0xc1, 0xff, 0, 0]).flat();

describe('a file that cannot be read', () => {
  it.each([
    ['compressed with LZO', int({ postscript: (m) => m.unsigned(2, 3) })],
    ['compressed with codec 9', int({ postscript: (m) => m.unsigned(2, 9) })],
    ['encrypted columns', int({ footer: (m) => m.messages(10, [message().finish()]) })],
    ['format version 1.9999', int({ postscript: (m) => m.packed(4, [1, 9999]) })],
    ['a type of kind 19', { types: [type(19)] }],
    ['a struct without fields', { types: [type(STRUCT, 1).text(3, 'a'), type(STRUCT)] }],
    ['more than 32 deep', { types: [...Array.from({ length: 5000 }, (_, id) => type(LIST, id + 1)), type(INT)] }],
    ['do not form a tree', { types: [type(LIST, 0)] }],
    ['do not form a tree', { types: [type(MAP, 1, 1), type(INT)] }],
    ['footer is longer than the file', int({ postscript: (m) => m.unsigned(1, 2 ** 40) })],
    ['compression blocks of', int({ postscript: (m) => m.unsigned(2, 1).unsigned(3, 2 ** 40) })],
    ['its footer says 7', int({ footer: (m) => m.unsigned(6, 7) })],
    ['stripe 0: column "value": The ORC file is damaged: a stream ends before', int({ rowCount: 2 ** 50 })],
    ['more values than rows', one(INT, { [DATA]: signed(1, 2) })],
    ['does not fit 16 bits', one(SMALLINT, { [DATA]: signed(40_000) })],
    ['longer than 64 bits', one(INT, { [DATA]: [0xff, ...Array(30).fill(0x80)] })],
    ['unknown encoding 4', int({ encodings: { 0: [4] } })],
    ['a row of more than', one(STRING, { [LENGTH]: unsigned(2 ** 40) })],
    ['a length is negative', one(STRING, { [LENGTH]: unsigned(2n ** 64n - 1n) })],
    ['a row of more than', { types: [type(LIST, 1), type(INT)], streams: [[0, LENGTH, unsigned(2 ** 31)]] }],
    ['not UTF-8', one(STRING, { [LENGTH]: unsigned(1), [DATA]: [0xff] })],
    ['full of empty strings', one(STRING, { [LENGTH]: manyZeros }, { encodings: { 0: [3, 2 ** 31] } })],
    [
      'not in its dictionary',
      one(STRING, { [LENGTH]: unsigned(1), [DICTIONARY]: [65], [DATA]: unsigned(1) }, { encodings: { 0: [1, 1] } }),
    ],
    ['has the scale', one(DECIMAL, { [DATA]: [2], [SECONDARY]: signed(-(2 ** 30)) })],
    ['does not fit DECIMAL(38,18)', one(DECIMAL, { [DATA]: varint(10n ** 30n), [SECONDARY]: signed(0) })],
    ['270,000 years', one(DATE, { [DATA]: signed(2 ** 31) })],
    ['a second or more', one(TIMESTAMP, { [DATA]: signed(0), [SECONDARY]: unsigned(8e9) })],
    ['time zone "Mars/Olympus"', one(TIMESTAMP, {}, { zone: 'Mars/Olympus' })],
    ['the same key twice', map(2, [1, DATA, signed(5, 5)])],
    ['a null key', map(2, [1, PRESENT, [0xff, 0x80]], [1, DATA, signed(5)])],
  ])('is refused with the cause: %s', async (cause, file) => {
    await expect(readOrc(craft(file))).rejects.toMatchObject({
      code: 'BAD_FILE',
      message: expect.stringContaining(cause),
    });
  });

  it.each(['', 'id,name\n1,a\n'])('is refused when it is of another format: %j', async (text) => {
    await expect(readOrc(Buffer.from(text))).rejects.toThrow('not an ORC file');
  });

  it('is refused when a block expands past the size that the postscript allows', async () => {
    const bomb = deflateRawSync(Buffer.alloc(1_000_000));
    const header = Buffer.alloc(3);
    header.writeUIntLE(bomb.length * 2, 0, 3);
    const postscript = message()
      .unsigned(1, bomb.length + 3)
      .unsigned(2, 1)
      .unsigned(3, 65_536)
      .finish();
    const file = Buffer.concat([Buffer.from('ORC'), header, bomb, postscript, Uint8Array.of(postscript.length)]);
    await expect(readOrc(file)).rejects.toThrow('a block cannot be decompressed');
  });
});
