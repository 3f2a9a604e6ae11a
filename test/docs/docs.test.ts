import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { GetParameterCommand, SSMClient } from '@aws-sdk/client-ssm';
import { Ajv } from 'ajv';
import { mockClient } from 'aws-sdk-client-mock';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { parse, stringify } from 'yaml';
import { loadPipeline } from '../../lib/yaml/index.ts';
import { optionFacts } from '../../scripts/docs/option-facts.ts';
import { fillPage, generatedFiles, pagePaths, ROOT, readFromRoot } from '../../scripts/docs/pages.ts';
import { declarations } from '../../scripts/docs/tables.ts';
import { project } from '../cli/millrace.ts';
import { run, tempFolder } from '../services/index.ts';

const BLOCK = /^(?:<!-- example: (.+) -->\n)?( *)```(\w+)\n([\s\S]*?)^\2```$/gm;

function blocksOf(...languages) {
  return pagePaths().flatMap((path) => {
    const page = readFromRoot(path);
    return [...page.matchAll(BLOCK)]
      .filter(([, , , language]) => languages.includes(language))
      .map(({ 1: example, 4: code, index }) => ({
        place: `${path}:${page.slice(0, index).split('\n').length}`,
        example,
        code,
      }));
  });
}

describe('generated text', () => {
  test('option tables, embedded examples and pipeline.schema.json are current (npm run docs)', async () => {
    const stale = [...(await generatedFiles())].filter(([path, text]) => readFromRoot(path) !== text);
    expect(stale.map(([path]) => path)).toEqual([]);
  });

  test('every option has a description', async () => {
    const bare = [...(await declarations())].flatMap(([owner, spec]) =>
      optionFacts(spec).flatMap(({ name, description }) => (description ? [] : `${owner}: ${name}`)),
    );
    expect(bare).toEqual([]);
  });

  test('stale blocks are replaced, and the text around them is kept', async () => {
    const page =
      'a\n<!-- options: rate source -->\nSTALE\n<!-- /options -->\nb\n<!-- example: examples/.gitignore -->\n```\nSTALE\n```\nc\n';
    const filled = fillPage(page, 'page.md', await declarations());
    expect(filled).toMatch(
      /^a\n[\s\S]*\| `rowsPerSecond` \| integer \| `1` \|[\s\S]*\nb\n[\s\S]*checkpoint\/[\s\S]*```\nc\n$/,
    );
    expect(filled).not.toContain('STALE');
  });

  test('a marker that is unknown or not closed is an error', async () => {
    const specs = await declarations();
    expect(() => fillPage('<!-- options: rate sorce -->\n<!-- /options -->', 'p', specs)).toThrow('"rate source"');
    expect(() => fillPage('<!-- options: query -->\ntext\n', 'p', specs)).toThrow('has no <!-- /options -->');
  });
});

test('every TypeScript block compiles', { timeout: 180_000 }, async () => {
  const blocks = blocksOf('ts', 'typescript');
  const files = blocks
    .filter(({ example }) => !example)
    .map(({ place, code }) => [`${place.replace(/\W/g, '-')}.mts`, code]);
  const config = {
    extends: join(ROOT, 'tsconfig.json'),
    compilerOptions: { typeRoots: [join(ROOT, 'node_modules/@types')], paths: { '*': [join(ROOT, 'node_modules/*')] } },
    include: [
      '*.mts',
      join(ROOT, 'lib/**/*.d.ts'),
      ...blocks.flatMap(({ example }) => (example ? join(ROOT, example) : [])),
    ],
  };
  const cwd = project({ ...Object.fromEntries(files), 'tsconfig.json': JSON.stringify(config) });
  expect(files.length).toBeGreaterThan(0);
  expect(await run(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd })).toBe('');
});

describe('YAML', () => {
  const accepts = new Ajv({ strict: false }).compile(JSON.parse(readFromRoot('pipeline.schema.json')));
  const REST = {
    name: 'p',
    checkpointLocation: 'c',
    source: { format: 'rate' },
    sinks: { out: { format: 'console' } },
  };
  const pipelines = blocksOf('yaml').filter(({ code }) => /^(source|steps|sinks|deadLetters|lateRows):/m.test(code));
  mockClient(SecretsManagerClient).on(GetSecretValueCommand).resolves({ SecretString: 'from-a-secret' });
  mockClient(SSMClient)
    .on(GetParameterCommand)
    .resolves({ Parameter: { Value: 'from-a-parameter' } });
  afterEach(() => vi.unstubAllEnvs());

  test.each(pipelines)('the pipeline at $place loads, and fits the JSON Schema', async ({ code, example }) => {
    const missing = Object.entries(REST).filter(([key]) => !(key in parse(code)));
    const text = code + (missing.length > 0 ? stringify(Object.fromEntries(missing)) : '');
    accepts(parse(text));
    expect(accepts.errors).toBeNull();
    for (const [, name] of code.matchAll(/\$\{(\w+)\}/g))
      vi.stubEnv(name, /BROKER/.test(name) ? '127.0.0.1:9092' : 'x');
    const path = example ? join(ROOT, example) : join(tempFolder(), 'pipeline.yaml');
    if (!example) writeFileSync(path, text);
    expect((await loadPipeline(path)).name).toBe(parse(text).name);
  });

  test.each(['flights-to-json', 'mysql-to-console', 'rate-to-kafka', 'csv-to-parquet/pipeline'])(
    'the example %s fits the JSON Schema',
    (name) => expect(accepts(parse(readFromRoot(`examples/${name}.yaml`)))).toBe(true),
  );

  test.each([
    { outputmod: 'append' },
    { source: { format: 'parqet', path: 'a' } },
    { source: { format: 'rate', rowPerSecond: 1 } },
    { source: { format: 'rate', rowsPerSecond: 'many' } },
    { steps: [{ were: 'a' }] },
    { steps: [{ aggregate: { agg: { n: 'count(*)' }, window: { colum: 't' } } }] },
    { sinks: { out: { format: 'json' } } },
    { sinks: { out: { format: 'console', steps: [{ dropDuplicates: ['a'] }] } } },
  ])('the JSON Schema rejects %j', (change) => {
    expect([accepts(REST), accepts({ ...REST, ...change })]).toEqual([true, false]);
  });
});
