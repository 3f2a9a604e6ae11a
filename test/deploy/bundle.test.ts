import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { findBinding } from '../../lib/bundle/binding.ts';
import { run, tempFolder } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { bundleHere, sandboxFor, writeFiles } from './helpers.ts';

const project = (files) => writeFiles(tempFolder(), files);

const PROVIDER = `
  import { appendFileSync } from 'node:fs';
  export const provider = { name: 'lines', sink: { create: ({ name, file }: { name: string, file: string }) => ({
    name,
    capabilities: { outputModes: ['append'], truncate: false, guarantee: 'at-least-once' },
    async addBatch(_, batch) { for (const row of await batch.collect()) appendFileSync(file, JSON.stringify(row) + '\\n'); },
  }) } };`;

describe('a bundle, alone in a folder', () => {
  test('runs a YAML file with providers named by path and by package, and an included table', async () => {
    const work = project({ 'in/a.csv': 'DTW,66\nHNL,95\n' });
    const folder = project({
      'my pipeline #1.yaml': `
        name: joined
        checkpointLocation: \${WORK}/checkpoint
        source: { format: CSV, path: "\${WORK}/in", schema: "origin STRING, delay INT" }
        steps:
          - join: { on: origin, table: { format: csv, path: ./data/cities.csv, schema: "origin STRING, city STRING" } }
        sinks:
          a: { format: ./sink.ts, file: "\${WORK}/a" }
          b: { format: lines-sink, file: "\${WORK}/b" }`,
      'data/cities.csv': 'DTW,Detroit\n',
      'sink.ts': PROVIDER,
      'node_modules/lines-sink/index.ts': PROVIDER,
    });
    const tell = vi.fn();
    const built = await bundleHere(join(folder, 'my pipeline #1.yaml'), { include: [join(folder, 'data')], tell });
    expect(await sandboxFor(built, { WORK: work }).invoke({})).toMatchObject({ status: 'committed' });
    for (const sink of ['a', 'b']) {
      expect(JSON.parse(readFileSync(join(work, sink), 'utf8'))).toEqual({ origin: 'DTW', delay: 66, city: 'Detroit' });
    }
    expect(tell).not.toHaveBeenCalled();
  });

  test('gives a handler to a default export, and runs CommonJS and a provider that is imported on demand', async () => {
    const work = project({ 'in/a.txt': 'one\n' });
    const folder = project({
      'query.ts': `
        import { format, readStream } from 'millrace';
        import shout from './shout.cjs';
        export default readStream(format('text').option('path', process.env.WORK + '/in'))
          .map(({ value }) => ({ value: shout(value) }))
          .writeStream({ name: 'q', checkpointLocation: process.env.WORK + '/checkpoint' })
          .to(format(() => import('./sink.ts')).option('file', process.env.WORK + '/out'));`,
      'shout.cjs': `module.exports = (text) => text.toUpperCase() + '@' + require('path').basename(__dirname);`,
      'sink.ts': PROVIDER,
    });
    await sandboxFor(await bundleHere(join(folder, 'query.ts')), { WORK: work }).invoke({});
    expect(readFileSync(join(work, 'out'), 'utf8')).toBe('{"value":"ONE@bundle"}\n');
  });

  test('says which option is wrong when it is run on another architecture', async () => {
    const architecture = process.arch === 'arm64' ? 'x86_64' : 'arm64';
    const built = await bundleHere(join(ROOT, 'functions/files/pipeline.yaml'), { architecture });
    await expect(sandboxFor(built, {}).invoke({})).rejects.toThrow(/holds DuckDB for linux-.*--arch/);
  });
});

describe('bundling', () => {
  const HANDLER = { 'handler.ts': 'export const handler = async () => 1;' };

  test('is a command that prints the path of its zip, which is the same bytes for the same code', async () => {
    const zips = [];
    for (const time of ['200101010000', '202601010000']) {
      const cwd = project({ ...HANDLER, 'data.csv': '1' });
      await run('touch', ['-t', time, join(cwd, 'data.csv')]);
      const args = [join(ROOT, 'lib/cli/main.ts'), 'bundle', 'handler.ts', '--include', 'data.csv'];
      expect(await run(process.execPath, args, { cwd })).toBe('.build/handler.zip\n');
      zips.push(readFileSync(join(cwd, '.build/handler.zip')));
    }
    expect(zips[0]).toEqual(zips[1]);
  });

  test('leaves out the clients that a pipeline cannot use', async () => {
    const built = await bundleHere(join(ROOT, 'template/src/handler.ts'));
    const code = readdirSync(built)
      .filter((name) => name.endsWith('.js'))
      .map((name) => readFileSync(join(built, name)));
    const holds = (text) => code.some((bytes) => bytes.includes(text));
    expect(['ListObjectsV2', 'KafkaJSError', 'caching_sha2_password'].map(holds)).toEqual([true, false, false]);
  });

  test('writes through a folder that is a link', async () => {
    const link = join(tempFolder(), 'link');
    symlinkSync(tempFolder(), link);
    const built = await bundleHere(join(project(HANDLER), 'handler.ts'), { folder: join(link, 'out') });
    expect(await sandboxFor(built, {}).invoke({})).toBe(1);
  });

  test('replaces an earlier bundle whole, and no other folder', async () => {
    const folder = project(HANDLER);
    const entry = join(folder, 'handler.ts');
    const built = writeFiles(await bundleHere(entry), { 'chunk-OLD.js': '' });
    await bundleHere(entry, { folder: built });
    expect(readdirSync(built)).toEqual(['index.js', 'package.json']);
    await expect(bundleHere(entry, { folder })).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    expect(readdirSync(folder)).toEqual(['handler.ts']);
  });

  test.each([
    ['a module with nothing to call', 'a.ts', 'export const query = 1;', /a\.ts exports no handler/],
    ['a syntax error', 'a.ts', 'export const handler =\n;', /a\.ts:2:1: Unexpected/],
    ['a missing import', 'a.ts', "export { handler } from './b.ts';", /a\.ts:1:25: Could not resolve "\.\/b\.ts"/],
    ['a missing provider', 'a.yaml', 'source: { format: ./b.ts }', /a\.yaml:\nCould not resolve "\.\/b\.ts"/],
    ['broken YAML', 'a.yaml', 'source: { format', /a\.yaml:1:/],
  ])('refuses %s, naming the place', async (_, name, text, message) => {
    await expect(bundleHere(join(project({ [name]: text }), name))).rejects.toThrow(message);
  });

  test.each([
    ['absent.csv', /no such file/],
    ['../outside.csv', /move it below the folder of handler\.ts/],
    ['package.json', /has a file of that name/],
  ])('refuses to include %s', async (name, message) => {
    const folder = project({ 'src/handler.ts': HANDLER['handler.ts'], 'src/package.json': '{}', 'outside.csv': '' });
    const include = [join(folder, 'src', name)];
    await expect(bundleHere(join(folder, 'src/handler.ts'), { include })).rejects.toThrow(message);
  });

  test('warns of what a YAML file names and Lambda will not have', async () => {
    const folder = project({
      'a.yaml': 'checkpointLocation: ./checkpoint\nsource: { format: "${F}", path: s3://b/in }',
    });
    const tell = vi.fn();
    await bundleHere(join(folder, 'a.yaml'), { tell });
    expect(tell.mock.calls.flat()).toEqual([
      expect.stringMatching(/a\.yaml:1:21: \.\/checkpoint is not in the bundle/),
      expect.stringMatching(/a\.yaml:2:19: the format is chosen at run time/),
    ]);
  });
});

describe("DuckDB's binding", () => {
  const NAME = '@duckdb/node-bindings-linux-arm64';

  /** A loader of version 1.2.3, an empty cache, and a script in npm's place. */
  function setUp(npmScript, installed = {}) {
    const folder = project({
      'node_modules/@duckdb/node-bindings/package.json': '{"version":"1.2.3"}',
      'package/duckdb.node': 'native',
      'bin/npm': `#!/bin/sh\ncd "$(dirname "$0")/.."\necho "$1 $2" >> calls\n${npmScript}`,
      ...installed,
    });
    mkdirSync(join(folder, 'cache'));
    vi.stubEnv('XDG_CACHE_HOME', join(folder, 'cache'));
    vi.stubEnv('PATH', `${join(folder, 'bin')}:${process.env.PATH}`);
    onTestFinished(() => void vi.unstubAllEnvs());
    const find = () => findBinding(NAME, join(folder, 'node_modules/@duckdb/node-bindings'), () => {});
    return run('chmod', ['+x', join(folder, 'bin/npm')]).then(() => ({ folder, find }));
  }

  test("is fetched once, at the loader's version, when only another version is installed", async () => {
    const stale = { [`node_modules/${NAME}/package.json`]: '{"version":"1.0.0"}' };
    const { folder, find } = await setUp('tar -czf "$4/binding.tgz" package', stale);
    for (const found of [...(await Promise.all([find(), find()])), await find()]) {
      expect(readdirSync(found)).toEqual(['duckdb.node']);
    }
    expect(readFileSync(join(folder, 'calls'), 'utf8')).toBe(`pack ${NAME}@1.2.3\n`);
  });

  test('leaves nothing in the cache when npm fails, and says what to do', async () => {
    const { folder, find } = await setUp('echo offline >&2; exit 1');
    await expect(find()).rejects.toThrow(/Cannot fetch .*@1\.2\.3\. Check that npm reaches.*offline/);
    expect(readdirSync(join(folder, 'cache/millrace'))).toEqual([]);
  });
});
