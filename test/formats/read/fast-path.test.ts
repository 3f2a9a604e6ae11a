import * as fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { readContent } from './support.ts';

// The threshold is moved, so that the same few lines can be sent down either path.
const threshold = vi.hoisted(() => ({ bytes: 0, quickRecords: 0 }));
vi.mock('../../../lib/formats/read/csv/patterns.ts', async (original) => ({
  ...(await original()),
  get MIN_PROVEN_BYTES() {
    return threshold.bytes;
  },
}));
vi.mock('../../../lib/formats/read/json/quick-decoder.ts', async (original) => {
  const { quickDecoder } = await original();
  return {
    quickDecoder(...settings) {
      const decode = quickDecoder(...settings);
      return (...record) => threshold.bytes === 0 && decode(...record) && ++threshold.quickRecords > 0;
    },
  };
});

const RUNS = Number(process.env.MILLRACE_PROPERTY_RUNS ?? 200);
const SEED = Number(process.env.MILLRACE_PROPERTY_SEED ?? 20261);

const mostly = (usual, ...traps) =>
  fc.oneof({ weight: 9, arbitrary: usual }, { weight: 1, arbitrary: fc.constantFrom(...traps) });
const digits = (pattern) => fc.stringMatching(pattern);
const NUMBER_TRAPS = [
  '1.7',
  '-0',
  '-0.0',
  '1e2',
  '007',
  '1e400',
  '1e-400',
  '9007199254740993',
  '16777217',
  'NaN',
  'true',
];
const BIG = ['128', '2147483648', '9223372036854775808', '-9223372036854775808', '1234567890123456.78', '0.005'];
const number = (pattern) => mostly(digits(pattern), ...NUMBER_TRAPS, ...BIG);
const day = digits(/^(1[5-9]|20)\d\d(-(0[1-9]|1[0-2])-[012][1-8]|\/0[1-9]\/1\d)$/);
const clock = digits(/^([T ](1\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6})?(Z|[+-]0\d:[034]0)?)?)?$/);
const TIME_TRAPS = [
  '2023-02-29',
  '1900-02-29',
  '2000-02-29',
  '2024-04-31',
  '2024-12-31',
  '2024-13-01',
  '2024-01-00',
  '2024-01-01 24:00:00',
  'epoch',
  'infinity',
  '01/02/2024',
];

/** Each type with the text of its values, and whether JSON puts that in quotes. */
const SCALARS = [
  ['BOOLEAN', mostly(fc.constantFrom('true', 'false'), '1', '2', 'TRUE')],
  ['TINYINT', number(/^-?[1-9]\d?$/)],
  ['INT', number(/^-?[1-9]\d{0,8}$/)],
  ['BIGINT', number(/^-?[1-9]\d{0,18}$/)],
  ['FLOAT', number(/^-?(0|[1-9]\d{0,6})(\.\d{1,20})?$/)],
  ['DOUBLE', number(/^-?(0|[1-9]\d{0,14})(\.\d{1,20})?(e-?\d\d?)?$/)],
  ['DECIMAL(18,2)', number(/^-?(0|[1-9]\d{0,15})(\.\d\d?)?$/)],
  ['DECIMAL(38,18)', number(/^-?(0|[1-9]\d{0,8})(\.0{0,9}\d{1,7})?$/)],
  ['DECIMAL(4,4)', number(/^-?0\.\d{1,4}$/)],
  ['DECIMAL(29,9)', number(/^-?[1-9]\d{0,19}\.\d{1,9}$/), true],
  ['TIMESTAMP', number(/^1\d{9}$/)],
  ['TIMESTAMP', number(/^1\d{12}$/)],
  ['DATE', mostly(day, ...TIME_TRAPS, '2024-01-01 10:00'), true],
  [
    'TIMESTAMP',
    mostly(
      fc.tuple(day, clock).map((parts) => parts.join('')),
      ...TIME_TRAPS,
      '2024-01-01 10:00:00.1234567',
    ),
    true,
  ],
  [
    'STRING',
    mostly(fc.string({ unit: 'grapheme', maxLength: 6 }), '', ' ', '"', 'a\nb', '\0', '\ufeffa', '\ud800', 'a,b;c'),
    true,
  ],
];

const orNull = (values) => fc.oneof({ weight: 9, arbitrary: values }, { weight: 1, arbitrary: fc.constant('null') });
const JSON_SCALARS = SCALARS.map(([ddl, texts, isQuoted]) => ({
  ddl,
  values: orNull(
    isQuoted
      ? mostly(
          texts.map((text) => JSON.stringify(text)),
          '1.50',
          '{}',
          '"\\u00e9\\/"',
        )
      : texts,
  ),
}));

function objectOf(names, types) {
  const oddKeys = names.flatMap((name) => [`${JSON.stringify(name.toUpperCase())}:1`, `${JSON.stringify(name)}:null`]);
  const extra = mostly(fc.constantFrom('', '', '"z":[1,{"a":"b"}]'), ...oddKeys, '"\\u0061":1', '"z":01', '"z":[1,]');
  return fc
    .tuple(
      ...types.map(({ values }, at) =>
        mostly(
          values.map((value) => `${JSON.stringify(names[at])}: ${value}`),
          '',
        ),
      ),
      extra,
    )
    .chain((members) => fc.shuffledSubarray(members, { minLength: members.length }))
    .map((members) => `{${members.filter(Boolean).join(',')}}`);
}

const jsonType = fc.tuple(fc.constantFrom(...JSON_SCALARS), fc.nat(7)).map(([type, shape]) => {
  const items = (item) => fc.array(item, { maxLength: 2 });
  const entry = fc.tuple(fc.constantFrom('"k"', '"K"', '"\\u006b"', '""'), type.values).map((pair) => pair.join(':'));
  return (
    [
      { ddl: `ARRAY<${type.ddl}>`, values: orNull(items(type.values).map((values) => `[${values}]`)) },
      { ddl: `MAP<STRING, ${type.ddl}>`, values: orNull(items(entry).map((entries) => `{${entries}}`)) },
      { ddl: `STRUCT<a: ${type.ddl}>`, values: orNull(objectOf(['a'], [type])) },
      { ddl: `STRUCT<a: ${type.ddl} NOT NULL>`, values: orNull(objectOf(['a'], [type])) },
    ][shape] ?? type
  );
});

const NAMES = ['a', 'é\'"`'];
const ddlOf = (types, isRequired) =>
  types.map(({ ddl }, at) => `\`${NAMES[at].replace('`', '``')}\` ${ddl}${isRequired ? ' NOT NULL' : ''}`).join(', ');
const few = (item) => fc.array(item, { minLength: 1, maxLength: 2 });
const settings = {
  isRequired: mostly(fc.constant(false), true),
  keepsRaw: fc.boolean(),
  end: fc.constantFrom('\n', '\r\n'),
};
const timeZone = mostly(fc.constant(undefined), 'Asia/Tokyo');

/** Checks that both paths give the same, and that the fast one was taken often enough for that to mean something. */
async function checkAgreement(cases, read) {
  let fastRuns = 0;
  const outcome = ({ rows, json, origins, bad }) => ({
    rows,
    json,
    bad,
    origins: origins.map(({ place, ...rest }) => rest),
  });
  await fc.assert(
    fc.asyncProperty(cases, async (given) => {
      Object.assign(threshold, { bytes: 0, quickRecords: 0 });
      const fast = await read(given);
      threshold.bytes = Number.POSITIVE_INFINITY;
      const reference = await read(given);
      expect(reference.queries).toBe(0);
      expect(outcome(fast)).toEqual(outcome(reference));
      fastRuns += fast.queries + Math.sign(threshold.quickRecords);
    }),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
  expect(fastRuns).toBeGreaterThan(RUNS / 4);
}

test(
  'the quick decoder and the reference agree on JSON lines',
  () =>
    checkAgreement(
      few(jsonType).chain((types) =>
        fc.record({
          ddls: fc.constant(types.map(({ ddl }) => ({ ddl }))),
          lines: few(objectOf(NAMES, types)),
          timeZone,
          ...settings,
        }),
      ),
      ({ ddls, lines, isRequired, keepsRaw, end, timeZone }) =>
        readContent(lines.join(end), { format: 'json', schema: ddlOf(ddls, isRequired), timeZone }, keepsRaw),
    ),
  600_000,
);

test('DuckDB and the reference decoder agree on CSV', () => {
  const cell = ([, texts]) =>
    mostly(
      texts.map((text) => (/[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text)),
      '',
      '""',
      ' 1',
      '"1"',
      'a"b',
    );
  return checkAgreement(
    few(fc.constantFrom(...SCALARS)).chain((types) =>
      fc.record({
        ddls: fc.constant(types.map(([ddl]) => ({ ddl }))),
        rows: few(fc.tuple(...types.map(cell))),
        sep: fc.constantFrom(',', ',', ';', '\t'),
        timeZone,
        ...settings,
      }),
    ),
    ({ ddls, rows, sep, isRequired, keepsRaw, end, timeZone }) =>
      readContent(
        rows.map((row) => row.join(sep) + end).join(''),
        { format: 'csv', sep, schema: ddlOf(ddls, isRequired), timeZone },
        keepsRaw,
      ),
  );
}, 600_000);
