import { describe, expect, it } from 'vitest';
import { schema } from '../../../lib/core/column-type.ts';
import { fieldsToDdl } from '../../../lib/core/types.ts';
import { openOrc } from '../../../lib/formats/orc/index.ts';
import { craft, message, signed, type, unsigned, varint, zigzag } from './crafted.ts';
import { readOrc, writeOrc } from './helpers.ts';

const valuesOf = async (file) => (await readOrc(craft(file))).rows.flat();
const hex = (text) => Buffer.from(text, 'hex');
const micros = (text) => BigInt(Date.parse(text)) * 1000n;
const days = (text) => Date.parse(text) / 86_400_000;

describe("the specification's examples of runs", () => {
  it.each([
    ['version 1, a run', 0, '61ff64', Array.from({ length: 100 }, (_, at) => 100 - at)],
    ['version 1, literals', 0, 'fb020304070b', [2, 3, 4, 7, 11]],
    ['short repeat', 2, '0a2710', Array(5).fill(10_000)],
    ['direct', 2, '5e035ca1ab1edeadbeef', [23_713, 43_806, 57_005, 48_879]],
    [
      'patched base',
      2,
      '8e132b2107d01e00147028323c46505a646e78828c96a0aab4befce8',
      [2030, 2000, 2020, 1_000_000, ...Array.from({ length: 16 }, (_, at) => 2040 + 10 * at)],
    ],
    ['delta', 2, 'c609020222424246', [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]],
  ])('are read as it says, here as the lengths of binary values: %s', async (_name, encoding, bytes, lengths) => {
    const streams = [
      [0, 1, Buffer.alloc(lengths.reduce((sum, length) => sum + length))],
      [0, 2, hex(bytes)],
    ];
    const values = await valuesOf({
      types: [type(8)],
      streams,
      rowCount: lengths.length,
      encodings: { 0: [encoding] },
    });
    expect(values.map((value) => value.length)).toEqual(lengths);
  });
});

describe('timestamps', () => {
  const stored = (epoch, instants, more) => ({
    types: [type(9)],
    rowCount: instants.length,
    streams: [
      [0, 1, signed(...instants.map((text) => (Date.parse(text) - Date.parse(epoch)) / 1000))],
      [0, 5, unsigned(...instants.map(() => 0))],
    ],
    ...more,
  });

  it.each([
    ['America/Los_Angeles', '-08:00', ['2021-03-14T01:59:59-08:00', '2021-03-14T03:00:00-07:00']],
    ['America/Los_Angeles', '-08:00', ['2021-11-07T01:59:59-07:00', '2021-11-07T01:00:00-08:00']],
    ['Australia/Sydney', '+11:00', ['2020-07-01T12:00:00+10:00', '2020-01-01T12:00:00+11:00']],
    ['GMT+05:30', '+05:30', ['1960-01-01T00:00:00+05:30']],
    [undefined, 'Z', ['2000-01-01T00:00:00Z']],
  ])("give what the writer's clock showed in %s", async (zone, offset, instants) => {
    const values = await valuesOf(stored(`2015-01-01T00:00:00${offset}`, instants, { zone }));
    expect(values).toEqual(instants.map((text) => micros(`${text.slice(0, 19)}Z`)));
  });

  it('use local mean time before 1900, except from the Java writer, which does not know it', async () => {
    const file = (footer) =>
      stored('2015-01-01T00:00:00-08:00', ['1800-01-01T08:00:00Z'], { zone: 'America/Los_Angeles', footer });
    expect(await valuesOf(file())).toEqual([micros('1800-01-01T00:00:00Z')]);
    expect(await valuesOf(file((m) => m.unsigned(9, 1)))).toEqual([micros('1800-01-01T00:07:02Z')]);
  });

  it("ignore the writer's zone when they are instants", async () => {
    const file = stored('2015-01-01T00:00:00Z', ['2020-07-01T12:00:00Z'], { zone: 'Asia/Tokyo', types: [type(18)] });
    expect(await valuesOf(file)).toEqual([micros('2020-07-01T12:00:00Z')]);
  });

  it("include Spark's TIMESTAMP_NTZ, which it stores as a BIGINT with a note", async () => {
    const note = message().text(1, 'spark.sql.catalyst.type').text(2, 'timestamp_ntz').finish();
    const { fields, rows } = await readOrc(
      craft({ types: [type(4).messages(7, [note])], streams: [[0, 1, signed(-5)]] }),
    );
    expect([fieldsToDdl(fields), rows]).toEqual(['value TIMESTAMP', [[-5n]]]);
  });
});

describe('days before the Gregorian calendar', () => {
  // The Julian calendar was 2 days ahead in the year 1, and 10 behind from March 1500.
  const julian = [days('0001-01-01') - 2, days('1582-10-04') + 10, days('1582-10-15')];
  const file = (values, footer) => ({
    types: [type(15)],
    rowCount: values.length,
    streams: [[0, 1, signed(...values)]],
    footer,
  });

  it.each([
    ['says so', (m) => m.unsigned(9, 1).unsigned(11, 1)],
    ['is from an old Java writer', undefined],
  ])('keep their year, month and day when the file is hybrid because it %s', async (_name, footer) => {
    expect(await valuesOf(file(julian, footer))).toEqual(['0001-01-01', '1582-10-04', '1582-10-15'].map(days));
  });

  it.each([
    ['says that it is proleptic', (m) => m.unsigned(11, 2)],
    ['is from the C++ writer', (m) => m.unsigned(9, 1)],
  ])('are left alone when the file %s', async (_name, footer) => {
    expect(await valuesOf(file(julian, footer))).toEqual(julian);
  });

  it('move to 1 March, with a warning, from a leap day that the Gregorian calendar lacks', async () => {
    const { rows, warnings } = await readOrc(craft(file([days('1500-03-01') + 9])));
    expect([rows, warnings]).toEqual([[[days('1500-03-01')]], [expect.stringContaining('It became 1 March')]]);
  });
});

describe('a decimal without declared precision', () => {
  const read = (...values) =>
    readOrc(
      craft({
        types: [type(14)],
        rowCount: values.length,
        streams: [
          [0, 1, values.flatMap(([unscaled]) => varint(zigzag(unscaled)))],
          [0, 5, signed(...values.map(([, scale]) => scale))],
        ],
      }),
    );

  it('is DECIMAL(38,18), whatever the scale of each value', async () => {
    const { fields, rows, warnings } = await read([15, 1], [-3, -2], [100, 20]);
    expect(fieldsToDdl(fields)).toBe('value DECIMAL(38,18)');
    expect([rows.flat(), warnings]).toEqual([[15n * 10n ** 17n, -3n * 10n ** 20n, 1n], []]);
  });

  it('is rounded half away from zero, with one warning, when it has more digits', async () => {
    const { rows, warnings } = await read([15, 19], [-15, 19], [14, 19]);
    expect([rows.flat(), warnings]).toEqual([[2n, -2n, 1n], [expect.stringContaining('rounded to DECIMAL(38,18)')]]);
  });
});

describe('reading', () => {
  it.each([16, 17])('gives VARCHAR and CHAR (kind %i) as they are stored', async (kind) => {
    const streams = [
      [0, 1, Buffer.from('a  ')],
      [0, 2, unsigned(3)],
    ];
    expect(await valuesOf({ types: [type(kind)], streams })).toEqual(['a  ']);
  });

  it('gives a null row as a row of nulls', async () => {
    const streams = [
      [0, 0, [0xff, 0x40]],
      [1, 1, signed(9)],
    ];
    expect(await valuesOf({ types: [type(12, 1).text(3, 'a'), type(3)], streams, rowCount: 2 })).toEqual([null, 9]);
  });

  it("fetches only the asked stripe's wanted columns, and cuts large rows into short chunks", async () => {
    const blobs = Array.from({ length: 20 }, (_, n) => Buffer.alloc(500_000, n));
    const chunk = [blobs.map((_, n) => n), blobs];
    const bytes = await writeOrc(schema('id INT, blob BINARY').fields, [chunk, chunk], { stripeBytes: 1 });
    let fetched = 0;
    const read = async (start, end) => {
      fetched += end - start;
      return bytes.subarray(start, end);
    };
    const ids = await openOrc({ sizeBytes: bytes.length, read }, { columns: ['id', 'missing'] });
    expect(fieldsToDdl(ids.fields)).toBe('id INT');
    expect((await Array.fromAsync(ids.readStripe(1))).flat(2)).toEqual(chunk[0]);
    expect(fetched).toBeLessThan(100_000);

    const whole = await openOrc({ sizeBytes: bytes.length, read });
    const chunks = await Array.fromAsync(whole.readStripe(1));
    expect(chunks.map((rows) => rows.length)).toEqual([9, 9, 2]);
    expect(chunks.flat().every(([n, blob]) => blobs[n].equals(blob))).toBe(true);
    expect(fetched).toBeLessThan(whole.stripes[1].sizeBytes + 200_000);
  });
});
