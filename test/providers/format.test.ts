import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { memoryProvider } from '../../lib/connectors/memory/index.ts';
import { format, readStream, schema, t } from '../../lib/index.ts';
import { findProvider } from '../../lib/providers/find-provider.ts';
import { project, startNode, tableRows } from '../cli/millrace.ts';
import { tempFolder } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { SETTINGS, sourceOf, world } from '../support/harness.ts';

const echo = { name: 'echo', source: { create: (options) => options }, sink: { create: (options) => options } };
const providerModule = (name) => `export const provider = { name: '${name}', sink: { create: () => ({}) } };`;

describe('format', () => {
  test.each(['MySQL', 'JDBC', 'millrace/mysql'])('finds MySQL as %s, and names the sink after it', async (name) => {
    const sink = await format(name).options({ jdbcUrl: 'jdbc:mysql://127.0.0.1/d', DBTABLE: 't' }).load('sink');
    expect(sink).toMatchObject({ name: 'mysql', capabilities: { guarantee: 'exactly-once' } });
  });

  test('lets a later option replace one in any case, and leaves the earlier value as it was', async () => {
    const first = format(echo).option('a', 1).option('b', 2);
    expect(await first.options({ A: 3, NAME: 'mine' }).load('sink')).toEqual({ A: 3, b: 2, NAME: 'mine' });
    expect(await first.load('source')).toEqual({ a: 1, b: 2 });
  });

  test('is a source with a schema', async () => {
    const folder = project({ 'in/a.csv': '1\n2\n' });
    const sink = memoryProvider.sink.create({});
    const query = readStream(
      format('csv')
        .option('path', join(folder, 'in'))
        .schema(schema({ n: t.int() })),
    )
      .writeStream({ name: 'q', checkpointLocation: tempFolder() })
      .to(sink);
    await query.start({ trigger: 'once' }).awaitTermination();
    expect(sink.rows()).toEqual([{ n: 1 }, { n: 2 }]);
  });

  test('makes one sink for all the batches of a foreachBatch', async () => {
    const made = [];
    const create = (options) => made[made.push(memoryProvider.sink.create(options)) - 1];
    const target = format({ name: 'counted', sink: { create } });
    const source = sourceOf('n INT', [{ n: 1 }]);
    const query = readStream(source)
      .writeStream(SETTINGS)
      .foreachBatch((batch) => batch.writeTo(target));
    const { tick } = world();
    await tick(query);
    source.addData([{ n: 2 }]);
    await tick(query);
    expect(made.map((sink) => sink.rows())).toEqual([[{ n: 1 }, { n: 2 }]]);
  });

  test.each([
    [format('kafak'), 'source', 'Did you mean "kafka"?'],
    [format('constructor'), 'source', 'neither a format nor an installed package'],
    [format('rate'), 'sink', 'The format "rate" cannot be a sink, only a source.'],
    [format('rate').option('rowPerSecond', 1), 'source', 'Did you mean "rowsPerSecond"?'],
    [format({ name: 'empty' }), 'sink', 'format() takes a name'],
    [format(async () => ({ a: echo, b: { ...echo } })), 'sink', 'exports several providers'],
  ])('refuses what cannot work (%#)', async (value, role, message) => {
    await expect(value.load(role)).rejects.toThrow(message);
  });

  test('resolves a path or a package from the given folder', async () => {
    const folder = project({
      'local.mjs': providerModule('local'),
      'node_modules/some-sink/package.json': '{"main":"index.mjs"}',
      'node_modules/some-sink/index.mjs': providerModule('packaged'),
    });
    expect((await findProvider('./local.mjs', folder)).name).toBe('local');
    expect((await findProvider('some-sink', folder)).name).toBe('packaged');
  });
});

describe('in a bundle', () => {
  async function bundle(files) {
    const source = project(files);
    const out = tempFolder();
    symlinkSync(join(ROOT, 'node_modules'), join(out, 'node_modules'));
    const { metafile } = await build({
      entryPoints: [join(source, 'main.mjs')],
      outdir: out,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      platform: 'node',
      format: 'esm',
      conditions: ['millrace-source'],
      external: ['@duckdb/*', '@aws-sdk/*'],
      banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
      metafile: true,
    });
    const inputs = Object.values(metafile.outputs).flatMap((output) => Object.entries(output.inputs));
    return { out, held: inputs.filter(([, input]) => input.bytesInOutput > 0).map(([path]) => path) };
  }

  test('built-in names and imported providers work, and a specifier gets a clear error', async () => {
    const { out } = await bundle({
      'mine.mjs':
        "import { consoleProvider } from 'millrace/console'; export default { ...consoleProvider, name: 'mine' };",
      'main.mjs': `
        import { format, readStream } from 'millrace';
        const write = (name, sink) => readStream(format('Rate')).writeStream({ name, checkpointLocation: 'checkpoint' })
          .to(sink).start({ trigger: 'once' }).awaitTermination();
        await write('a', format(() => import('./mine.mjs')));
        console.error((await format('JDBC').options({ url: 'mysql://127.0.0.1/d', table: 't' }).load('sink')).name);
        await write('b', format('./mine.mjs')).catch((error) => console.error(error.message));`,
    });
    const { stdout, stderr } = await startNode(['main.mjs'], { cwd: out }).ended;
    expect(tableRows(stdout)[0]).toEqual(['timestamp', 'value']);
    expect(stderr).toMatch(/^mysql\n.*There is no module "\.\/mine\.mjs".*format\(\(\) => import/);
  });

  test('a program with no format() holds no other connector', async () => {
    const main = `
      import { readStream } from 'millrace';
      import { rateSource } from 'millrace/rate';
      export default readStream(rateSource());`;
    const { held } = await bundle({ 'main.mjs': main });
    expect(held.filter((path) => /kafka|mysql|connectors\//.test(path) && !path.includes('/rate/'))).toEqual([]);
    expect(held).toContainEqual(expect.stringContaining('connectors/rate/source.ts'));
  });
});
