import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { schema } from '../../../lib/core/column-type.ts';
import { jsonDecoder, jsonLoader } from '../../../lib/formats/read/json.ts';
import { RowLoader } from '../../../lib/formats/read/row-loader.ts';
import { fillBatch, readContent } from './support.ts';

const RUNS = Number(process.env.MILLRACE_PROPERTY_RUNS ?? 200) * 20;
const SEED = Number(process.env.MILLRACE_PROPERTY_SEED ?? 20261);

/** Records whose every value is at or near a bound of the quick decoder. */
const CASES = [
  [
    'a TINYINT, b SMALLINT, c INT NOT NULL, d BIGINT, e BOOLEAN',
    ['{"a":127,"b":-32767,"c":2147483647,"d":-900719925474099,"e":true}', '{"e": false, "c": -0, "d": 4294967296}'],
  ],
  [
    'a FLOAT, b DOUBLE, c DECIMAL(4,2), d DECIMAL(38,3), e DECIMAL(18,9)',
    [
      '{"a":1677721.5,"b":0.12345678901234,"c":99.99,"d":-9007199254740.9,"e":9007199.25}',
      '{"a":-0.0,"b":1e2,"c":"1.5","e":"-0.001"}',
      '{"a":7.9e-31,"b":0.12345678901234567}',
      '{"a":1.67e7,"b":4e-323}',
    ],
  ],
  [
    'a DATE, b TIMESTAMP, c TIMESTAMP',
    [
      '{"a":"2000-02-29","b":"2255-06-05T23:47:34.740991Z","c":"1969-12-31 23:59:59.5-17:30"}',
      '{"a":"1000-01-31","b":"2025-03-30T01:30:00","c":"2025-10-26 02:30:00.000"}',
      '{"b":1750000000,"c":8999999999999}',
    ],
  ],
  [
    'a STRING, b STRING, é BINARY',
    [
      '{"a":"twelve bytes","b":"é😀 and a longer text","é":"AAE=","z":[1.5e3,{"y":"\\u00e9\\n"},null]}',
      '{"a":{"b":1},"b":"\\""}',
    ],
  ],
  [
    'a ARRAY<STRUCT<x: INT NOT NULL, y: ARRAY<STRING>>>, b MAP<STRING, ARRAY<INT>>, c STRUCT<x: STRUCT<y: STRING>>',
    [
      '{"a":[{"x":1,"y":["a text that is long",null]},null,{"x":2}],"b":{"k":[1],"l":null,"m":[]},"c":{"x":{"y":"z"}}}',
      '{"a":[],"b":{},"c":{"x":null}}',
    ],
  ],
];
const OPTIONS = [{}, { timeZone: 'Europe/Paris' }, { timestampFormat: 'epochMillis', dateFormat: 'yyyy-dd-MM' }];

const byte = fc.oneof(
  { weight: 5, arbitrary: fc.constantFrom(...Buffer.from('0123456789')) },
  { weight: 4, arbitrary: fc.constantFrom(...Buffer.from('abcAkluxeETZ-+.:, \t\n"\\/[]{}')) },
  { weight: 1, arbitrary: fc.nat(255) },
);
const edit = fc.record({ at: fc.noBias(fc.nat()), removed: fc.nat(1), added: fc.array(byte, { maxLength: 1 }) });
const mutated = (records) =>
  fc.tuple(fc.constantFrom(...records), fc.array(edit, { maxLength: 3 })).map(([record, edits]) => {
    const bytes = [...Buffer.from(record)];
    for (const { at, removed, added } of edits) bytes.splice(at % bytes.length, removed, ...added);
    return Buffer.from(bytes);
  });

/** Loads records that lie end to end, so that reading past one would show. Counts those that the reference got. */
async function loadQuickly(all, options, records, extraOf = () => undefined) {
  const fields = all.fields.slice(0, all.fields.length - (extraOf(0)?.length ?? 0));
  const decode = jsonDecoder(fields, options);
  let slowRecords = 0;
  const open = jsonLoader(fields, options, (bytes) => ++slowRecords && decode(bytes));
  const joined = Buffer.concat(records);
  const result = await fillBatch(
    () => all,
    async (into) => {
      const add = await open(new RowLoader(into));
      const origin = { place: 'offset', position: 0 };
      let start = 0;
      for (const [at, { length }] of records.entries()) {
        origin.position = at * 2;
        add(joined, start, start + length, origin, extraOf(at));
        start += length;
      }
    },
  );
  return { ...result, slowRecords };
}

test.each(CASES)(
  'mutated records of %s give what the reference gives',
  async (ddl, seeds) => {
    const all = schema(ddl);
    const records = await fc.sample(mutated(seeds), { seed: SEED, numRuns: RUNS });
    for (const options of ddl.includes('DATE') ? OPTIONS : [{}]) {
      const decode = jsonDecoder(all.fields, options);
      const given = records.map((bytes, at) => ({ bytes, origin: { place: 'offset', position: at * 2 } }));
      const reference = await fillBatch(
        () => all,
        (into) => new RowLoader(into).add(given, ({ bytes }) => decode(bytes)),
      );
      const { slowRecords, ...quick } = await loadQuickly(all, options, records);
      expect(quick).toEqual(reference);
      expect(reference.bad.length).toBeGreaterThan(RUNS / 10);
      expect(RUNS - slowRecords).toBeGreaterThan(reference.rows.length / 2);
      expect(reference.rows.length).toBeGreaterThan(RUNS / 20);
    }
  },
  600_000,
);

test('records keep their order, origin, bytes and further columns, whichever decoder takes them', async () => {
  const records = Array.from({ length: 5000 }, (_, n) => Buffer.from(` {"${n % 4 === 0 ? 'N' : 'n'}": ${n}}`));
  const { rows, origins, slowRecords } = await loadQuickly(schema('n INT, key STRING'), {}, records, (n) => [`k${n}`]);
  expect(slowRecords).toBe(1250);
  expect(rows).toEqual(records.map((_, n) => ({ n, key: `k${n}` })));
  expect(origins).toEqual(records.map((bytes, n) => ({ place: 'offset', position: n * 2, raw: String(bytes) })));
});

test('a message that holds two lines is one bad record, even beside an empty one', async () => {
  const records = ['{"n":1}\n{"n":2}', '', '{"n":\n3}'].map((text) => Buffer.from(text));
  const { rows, bad } = await loadQuickly(schema('n INT'), {}, records);
  expect(rows).toEqual([{ n: 3 }]);
  expect(bad.map(({ origin }) => origin)).toEqual(['offset 0', 'offset 2']);
});

test('ever new keys are left out, also once no more are remembered', async () => {
  const records = Array.from({ length: 3000 }, (_, n) =>
    Buffer.from(`{"k${n}":1,"n":${n},"${'x'.repeat(n % 300)}":2}`),
  );
  const { rows, slowRecords } = await loadQuickly(schema('n INT'), {}, records);
  expect([rows, slowRecords]).toEqual([records.map((_, n) => ({ n })), 0]);
});

test.each([
  [{ n: 1 }, 0],
  [{ other: 1 }, 1],
])('of a long array on one line, only the first record is judged for being blank: %o', async (first, warningCount) => {
  const records = [first, ...Array.from({ length: 3000 }, () => ({ other: 'x'.repeat(100) }))];
  const { rows, warnings } = await readContent(JSON.stringify(records), { format: 'json', schema: 'n INT' });
  expect([rows.length, warnings.length]).toEqual([records.length, warningCount]);
});
