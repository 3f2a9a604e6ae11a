import { BinaryReader } from '@bufbuild/protobuf/wire';
import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { schema } from '../../../lib/core/column-type.ts';
import { timestampFromMicros } from '../../../lib/core/time.ts';
import { OrcWriter } from '../../../lib/formats/orc/index.ts';
import { readOrc, writeOrc } from './helpers.ts';

/** Each occurrence of a field in a message, read by the named method of the protobuf library. */
function fieldOf(bytes, wanted, method = 'bytes') {
  const found = [];
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    const [field, wireType] = reader.tag();
    if (field === wanted) found.push(reader[method]());
    else reader.skip(wireType);
  }
  return found;
}

/** Writes each chunk of one column as a stripe, and gives that column's statistics for the file and for each stripe. */
async function statisticsOf(ddl, ...chunks) {
  const columns = chunks.map((values) => [values]);
  const bytes = await writeOrc(schema(`c ${ddl}`).fields, columns, { stripeBytes: 1 });
  const footerEnd = bytes.length - 1 - bytes.at(-1);
  const [footerBytes, metadataBytes] = [1, 5].map(
    (field) => fieldOf(bytes.subarray(footerEnd, -1), field, 'uint32')[0],
  );
  const footerStart = footerEnd - footerBytes;
  return {
    file: fieldOf(bytes.subarray(footerStart, footerEnd), 7)[1],
    stripes: fieldOf(bytes.subarray(footerStart - metadataBytes, footerStart), 1).map(
      (stripe) => fieldOf(stripe, 1)[1],
    ),
  };
}

const typed = (statistics, kind, methods) =>
  Object.entries(methods).map(([field, method]) => fieldOf(fieldOf(statistics, kind)[0], Number(field), method)[0]);
const range = (method, sum = method) => ({ 1: method, 2: method, 3: sum });
const bounds = { 1: 'string', 2: 'string', 4: 'string', 5: 'string' };
const list = (length) => Array(length).fill(1);
const MAX = 2n ** 63n - 1n;

describe('statistics', () => {
  it.each([
    ['TINYINT', [5, null, -128], [127], 2, range('sint64'), [-128n, 127n, 4n]],
    ['INT', [5, null, -7], [9], 2, range('sint64'), [-7n, 9n, 7n]],
    ['INT', [null], [null], 2, range('sint64'), [undefined, undefined, 0n]],
    ['BIGINT', [MAX], [-MAX - 1n], 2, range('sint64'), [-MAX - 1n, MAX, -1n]],
    ['BIGINT', [MAX], [1n], 2, range('sint64'), [1n, MAX, undefined]],
    ['FLOAT', [0.1], [-2], 3, range('double'), [-2, Math.fround(0.1), Math.fround(0.1) - 2]],
    ['DOUBLE', [Number.NaN, 1.5], [-2], 3, range('double'), [-2, 1.5, Number.NaN]],
    ['STRING', ['\u{1f600}', 'b'], ['\uffee', ''], 4, range('string', 'sint64'), ['', '\u{1f600}', 8n]],
    ['STRING', ['é', 'é', 'a'], ['é', 'é'], 4, range('string', 'sint64'), ['a', 'é', 9n]],
    [
      'STRING',
      ['a'.repeat(2000)],
      ['b'.repeat(2000)],
      4,
      bounds,
      [undefined, undefined, 'a'.repeat(256), `${'b'.repeat(255)}c`],
    ],
    ['BOOLEAN', [true, false], [true, null], 5, { 1: 'bytes' }, [Buffer.of(2)]],
    ['DECIMAL(9,2)', ['9.50', '10.00'], ['-0.05'], 6, range('string'), ['-0.05', '10.00', '19.45']],
    ['DECIMAL(38,0)', ['9'.repeat(38)], ['1'], 6, range('string'), ['1', '9'.repeat(38), undefined]],
    ['DATE', ['1970-01-11'], ['1969-12-31'], 7, { 1: 'sint32', 2: 'sint32' }, [-1, 10]],
    ['BINARY', [Buffer.alloc(3)], [Buffer.alloc(4)], 8, { 1: 'sint64' }, [7n]],
    [
      'TIMESTAMP',
      [timestampFromMicros(5_000_007n)],
      [timestampFromMicros(-5_000_007n)],
      9,
      { 3: 'sint64', 4: 'sint64', 5: 'int32', 6: 'int32' },
      [-5001n, 5000n, 993_001, 7001],
    ],
    ['ARRAY<INT>', [list(2), null], [list(5)], 12, range('uint32'), [2, 5, 7]],
  ])('hold the range and the sum of %s over all stripes (%#)', async (ddl, first, second, kind, methods, expected) => {
    const { file } = await statisticsOf(ddl, first, second);
    const values = [...first, ...second];
    expect(typed(file, kind, methods)).toEqual(expected);
    expect(fieldOf(file, 1, 'uint32')).toEqual([values.filter((value) => value !== null).length]);
    expect(fieldOf(file, 10, 'bool')).toEqual([values.includes(null)]);
  });

  it('are kept for each stripe', async () => {
    const { stripes } = await statisticsOf('INT', [1, 2], [30, 40]);
    expect(stripes.map((stripe) => typed(stripe, 2, range('sint64')))).toEqual([
      [1n, 2n, 3n],
      [30n, 40n, 70n],
    ]);
  });
});

describe('OrcWriter', () => {
  it('keeps any mix of runs and literals of 64-bit integers', async () => {
    const value = fc
      .integer({ min: 1, max: 64 })
      .chain((bits) => fc.bigInt(-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n));
    const stretch = fc
      .tuple(value, fc.bigInt(-3n, 3n), fc.constantFrom(1, 2, 3, 8, 10, 11, 513))
      .map(([first, step, length]) => Array.from({ length }, (_, at) => BigInt.asIntN(64, first + step * BigInt(at))));
    const chunks = fc.array(fc.array(stretch, { maxLength: 4 }).map((stretches) => [stretches.flat()]));
    const roundTrip = async (written) => {
      const { rows } = await readOrc(await writeOrc(schema('n BIGINT').fields, written));
      expect(rows.join()).toBe(written.flat(2).join());
    };
    await fc.assert(fc.asyncProperty(chunks, roundTrip), { seed: 8, numRuns: 300 });
  });

  it('keeps the earliest and the latest days and times', async () => {
    const columns = [
      ['0001-01-01', '1582-10-10', '+275760-09-13'],
      [-8_640_000_000_000_000_000n, -62_135_596_799_999_999n, 8_640_000_000_000_000_000n].map(timestampFromMicros),
    ];
    const { rows } = await readOrc(await writeOrc(schema('d DATE, t TIMESTAMP').fields, [columns]));
    expect(rows).toEqual([
      [-719_162, -8_640_000_000_000_000_000n],
      [-141_432, -62_135_596_799_999_999n],
      [100_000_000, 8_640_000_000_000_000_000n],
    ]);
  });

  it('writes a file without rows, which still has its columns', async () => {
    const { fields } = schema('a INT, b ARRAY<STRING>');
    expect(await readOrc(await writeOrc(fields, [], { compression: 'zlib' }))).toMatchObject({ fields, rows: [] });
  });

  it('hands each stripe over when it is full, not at the end', async () => {
    let written = 0;
    const writer = new OrcWriter(
      schema('b BINARY').fields,
      { compression: 'none', stripeBytes: 1000 },
      async (bytes) => {
        written += bytes.length;
      },
    );
    await writer.addColumns([[Buffer.alloc(600)]]);
    expect(written).toBe(0);
    await writer.addColumns([[Buffer.alloc(600)]]);
    expect(written).toBeGreaterThan(1200);
  });

  it('names the column of a value that it cannot write', async () => {
    await expect(writeOrc(schema('at TIMESTAMP').fields, [[[new Date(Number.NaN)]]])).rejects.toMatchObject({
      code: 'SINK_FAILED',
      message: expect.stringContaining('column "at": "Invalid Date" cannot be written'),
    });
  });
});
