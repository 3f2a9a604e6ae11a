import { join } from 'node:path';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { mockClient } from 'aws-sdk-client-mock';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { declareOptions, secretOption, z } from '../../lib/connector.ts';
import { secret } from '../../lib/index.ts';
import { HEAD, load, refusal, SINKS } from './load.ts';

const options = declareOptions(
  'probe',
  {
    text: z.string().optional(),
    other: z.string().optional(),
    password: secretOption.optional(),
    count: z.int().optional(),
    flag: z.boolean().optional(),
    numbers: z.array(z.int()).optional(),
    names: z.array(z.string()).optional(),
    path: z.string().optional(),
  },
  { paths: ['path'] },
);
const providers = { probe: { name: 'probe', source: { options, create: options.parse } } };
const file = (settings) => `${HEAD}source: { format: probe, ${settings} }\n${SINKS}`;
const parsed = async (settings) => (await load(file(settings), {}, providers)).plan.source;
const rate = (rest) => `${HEAD}source: { format: rate }\n${rest}`;

const secrets = mockClient(SecretsManagerClient);
afterEach(() => {
  vi.unstubAllEnvs();
  secrets.reset();
});

describe('values', () => {
  test.each(['no', '010', '1.10', '1e3', '0x1F', '9007199254740993', 'true', 'NULL', '2026-01-01', '12:30', '123456'])(
    'keeps %s as typed where text is expected',
    async (typed) => {
      const expected = { text: typed, password: typed, names: [typed] };
      expect(await parsed(`text: ${typed}, password: ${typed}, names: [${typed}]`)).toEqual(expected);
    },
  );

  test('gives numbers and booleans where they are expected, under names in any case', async () => {
    expect(await parsed('COUNT: "7", Flag: TRUE, numbers: [1, 2]')).toEqual({ count: 7, flag: true, numbers: [1, 2] });
    await expect(parsed('count: 9007199254740993')).rejects.toThrow('"count" is not valid');
  });

  test("starts relative paths at the file's folder, and leaves others alone", async () => {
    const { folder, plan } = await load(file('path: ../in/*.csv, text: ./a'), {}, providers);
    expect(plan.source).toEqual({ path: join(folder, '../in/*.csv'), text: './a' });
    expect(plan.checkpointLocation).toBe(join(folder, 'checkpoint'));
    expect(await parsed('path: s3://bucket/a')).toEqual({ path: 's3://bucket/a' });
  });

  test('resolves anchors and merges', async () => {
    const sinks =
      'sinks:\n  a: &base { format: memory, steps: [drop: value] }\n  b: { <<: *base }\n  c: { <<: *base, steps: [] }';
    const { plan } = await load(rate(sinks));
    expect(plan.outputs.map(({ sink, steps }) => `${sink.name}${steps.length}`)).toEqual(['a1', 'b1', 'c0']);
  });
});

describe('placeholders', () => {
  test('fills variables unquoted inside a flow mapping, and never reads their values as YAML', async () => {
    vi.stubEnv('ODD', 'a, b: [c] #d ${N} $&');
    vi.stubEnv('N', '5');
    vi.stubEnv('EMPTY', '');
    expect(
      await parsed('text: ${ODD}!, count: ${N}, other: ${EMPTY:-x, y: z}, path: ${UNSET:-}, names: [$${N}]'),
    ).toEqual({
      text: 'a, b: [c] #d ${N} $&!',
      count: 5,
      other: 'x, y: z',
      names: ['${N}'],
    });
  });

  test('keeps a whole secret unread', async () => {
    vi.stubEnv('STAGE', 'dev');
    expect(await parsed('password: ${secret:shop/${STAGE}/db#password}')).toEqual({
      password: secret('shop/dev/db#password'),
    });
    expect(secrets.calls()).toEqual([]);
  });

  test("reads a secret that is part of a text, and encodes it as a URL's credential", async () => {
    secrets.on(GetSecretValueCommand, { SecretId: 'pw' }).resolves({ SecretString: 'p@ss/w#rd' });
    secrets.on(GetSecretValueCommand, { SecretId: 'host' }).resolves({ SecretString: 'db.test:3306' });
    const urls = 'password: mysql://app:${secret:pw}@${secret:host}/d, other: jdbc:mysql://h/d?password=${secret:pw}';
    expect(await parsed(`${urls}, text: \${secret:pw}`)).toEqual({
      password: 'mysql://app:p%40ss%2Fw%23rd@db.test:3306/d',
      other: 'jdbc:mysql://h/d?password=p%40ss%2Fw%23rd',
      text: 'p@ss/w#rd',
    });
  });

  test('masks a secret in an error that quotes the value', async () => {
    secrets.on(GetSecretValueCommand).resolves({ SecretString: 'topsecret9' });
    const message = await refusal(rate(`${SINKS}steps: [withWatermark: { column: t, delay: \${secret:s} }]`));
    expect(message).toContain('"***" is not a duration');
  });
});

describe('files as people save them', () => {
  const text = `${HEAD}source:\n  format: probe\n  text: é😀\n  names:\n    - a\n${SINKS}steps:\n  - withColumn:\n      name: a\n      expr: b\n`;
  test.each([
    ['a byte-order mark', `\ufeff${text}`],
    ['CR LF', text.replaceAll('\n', '\r\n')],
    ['CR', text.replaceAll('\n', '\r')],
    ['UTF-16 LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16 BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['tabs', text.replaceAll('  ', '\t')],
    ['document markers', `%YAML 1.1\n---\n${text}...\n`],
  ])('reads one with %s', async (_, saved) => {
    expect((await load(saved, {}, providers)).plan.source).toEqual({ text: 'é😀', names: ['a'] });
  });
});

describe('errors', () => {
  test.each([
    [`${HEAD}source: { format: rate, rowPerSecond: 1 }\n${SINKS}`, /^p.yaml:3:25: .*Did you mean "rowsPerSecond"/],
    [`${HEAD}source:\n  format: rate\n  RowsPerSecond: x\n${SINKS}`, /^p.yaml:5:3: .*"rowsPerSecond" is not valid/],
    [`${HEAD}source:\n\tformat: rate\n\tnope: 1\n${SINKS}`, /^p.yaml:5:2: .*unknown option "nope"/],
    [`${HEAD}source: { format: parqet }\n${SINKS}`, /^p.yaml:3:19: .*Did you mean "parquet"/],
    [`${HEAD}source: { format: csv }\n${SINKS}`, /^p.yaml:3:1: .*"path" is required/],
    [`${HEAD}source: { path: x }\n${SINKS}`, /^p.yaml:3:1: "source" needs a "format"/],
    [`${HEAD}source: { format: \${NOT_SET} }\n${SINKS}`, /^p.yaml:3:19: the environment variable NOT_SET is not set/],
    [`${HEAD}source: { format: "\${1}" }\n${SINKS}`, /^p.yaml:3:19: write \$\{NAME\}/],
    [rate('sink: {}'), /^p.yaml:4:1: unknown setting "sink". Did you mean "sinks"/],
    [rate('sinks: { format: console }'), /^p.yaml:4:10: a pipeline needs "sinks", each under its name/],
    [rate(`${SINKS}name: q`), /^p.yaml:5:1: "name" is given twice/],
    [rate(`${SINKS}Source: {}`), /^p.yaml:5:1: "source" is given twice/],
    [rate(`${SINKS}stateLocation:`), /^p.yaml:5:1: "stateLocation" has no value/],
    [rate(`${SINKS}stateLocation: null`), /^p.yaml:5:1: "stateLocation" cannot be null/],
    [rate(`${SINKS}trigger: soon`), /^p.yaml:5:1: .*Write once, availableNow/],
    [rate(`${SINKS}newThing: 1\nversion: 2`), /^p.yaml:6:1: the file has version 2/],
    [rate(`${SINKS}steps:\n  - were: a`), /^p.yaml:6:5: unknown step "were". Did you mean "where"/],
    [rate(`${SINKS}steps:\n  - where: a\n    drop: b`), /^p.yaml:7:5: "drop" is beside "where"/],
    [rate(`${SINKS}steps:\n  - map: a`), /^p.yaml:6:5: "map" takes a callback/],
    [rate(`${SINKS}steps:\n  - select: [*]`), /^p.yaml:6:14: /],
    [
      rate(`${SINKS}steps:\n  - aggregate: { agg: { n: a }, window: { colum: t } }`),
      /^p.yaml:6:33: .*Did you mean "column"/,
    ],
    [rate(`${SINKS}steps:\n  - aggregate: { agg: { n: a }, window: { count: 2, gap: 1s } }`), /Give one of/],
    [rate('sinks: { a: { format: memory, steps: [dropDuplicates] } }'), /^p.yaml:4:39: "dropDuplicates" keeps state/],
    [rate(`${SINKS}steps: &s [*s]`), /expand without bound/],
    [rate(`${SINKS}---\nname: q`), /^p.yaml:5:1: a second document/],
    [rate(`${SINKS}stateLocation: !hunter22`), /^p.yaml:5:16: a value that starts with "!" is a tag[^2]*$/],
    [`\`\`\`yaml\n${rate(SINKS)}`, /^p.yaml:1:1: this is a Markdown code fence/],
    [rate(SINKS).replace(' ', '\u00a0'), /^p.yaml:1:6: this is a no-break space/],
    [`${HEAD}source:\n\u00a0\u00a0format: rate\n${SINKS}`, /^p.yaml:4:1: this is a no-break space/],
    ['', /^p.yaml:1:1: a pipeline needs a "source"/],
    [Buffer.from('name: p\n# caf\xe9', 'latin1'), /^p.yaml, line 2 is not valid UTF-8/],
  ])('gives the place and the way out (%#)', async (text, expected) => {
    expect(await refusal(text)).toMatch(expected);
  });
});
