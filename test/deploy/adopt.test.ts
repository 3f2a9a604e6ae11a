import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { eventFor, expectEachFlightOnce, useMainJob } from '../integration/main-job-helpers.ts';
import { run, tempFolder, usePython, useTool } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import { cfnLint, jobOn, nativeCodeIn, readJson, sandboxFor, writeFiles } from './helpers.ts';

const SLOW = { timeout: 900_000 };
const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];
useTool('git');

/** Without the settings that `npm test` passes down, which are those of the checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_(local_prefix|allow)/.test(name)),
);
const npm = (cwd, ...args) => run('npm', args, { cwd, env });
const millrace = (consumer, ...args) => run(join(consumer, 'node_modules/.bin/millrace'), args, { cwd: consumer, env });

/** A repository of the files that a commit would hold now, edits included. */
async function snapshot() {
  const folder = tempFolder();
  const files = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT });
  for (const name of files.split('\0').filter((each) => each && existsSync(join(ROOT, each)))) {
    cpSync(join(ROOT, name), join(folder, name));
  }
  const settings = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [
    ['init', '-q'],
    ['add', '.'],
    [...settings, 'commit', '-qm', 'Snapshot'],
  ]) {
    await run('git', args, { cwd: folder });
  }
  return folder;
}

const consumers = {};

beforeAll(async () => {
  const repository = await snapshot();
  consumers['a git URL'] = writeFiles(tempFolder(), { 'package.json': '{ "type": "module" }' });
  const types = `@types/node@${readJson(ROOT, 'package.json').devDependencies['@types/node']}`;
  await npm(consumers['a git URL'], ...INSTALL, `git+file://${repository}`, types);

  consumers.project = join(tempFolder(), 'My Orders');
  await millrace(consumers['a git URL'], 'init', consumers.project);
  symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
  await npm(repository, 'pack');
  const tarball = readdirSync(repository).find((name) => name.endsWith('.tgz'));
  consumers['npm pack'] = writeFiles(tempFolder(), { 'package.json': '{ "type": "module" }' });
  await Promise.all([
    npm(consumers.project, ...INSTALL),
    npm(consumers['npm pack'], ...INSTALL, join(repository, tarball), types),
  ]);
}, SLOW.timeout);

describe.for([
  ['npm pack', 'pull'],
  ['a git URL', 'push'],
])('installed from %s', ([origin, delivery]) => {
  const specifiers = Object.keys(readJson(ROOT, 'package.json').exports)
    .filter((path) => !path.endsWith('.json'))
    .map((path) => `millrace${path.slice(1)}`);
  const imports = specifiers.map((specifier, at) => `export * as entry${at} from '${specifier}';`).join('\n');

  beforeAll(() => cpSync(join(ROOT, 'functions'), join(consumers[origin], 'functions'), { recursive: true }));

  test('every entry point loads', SLOW, async () => {
    writeFiles(consumers[origin], { 'entries.js': imports });
    const script = "import('./entries.js').then((all) => console.log(Object.keys(all).length))";
    expect(await run(process.execPath, ['-e', script], { cwd: consumers[origin] })).toBe(`${specifiers.length}\n`);
  });

  test("types hold through the builder, in the manual's example and in every declaration file", SLOW, async () => {
    const folder = writeFiles(consumers[origin], { 'src/entries.ts': imports });
    cpSync(join(ROOT, 'test/deploy/fixtures/types.ts'), join(folder, 'src/types.ts'));
    cpSync(join(ROOT, 'test/integration/fixtures/orders.ts'), join(folder, 'src/orders.ts'));
    const { compilerOptions } = readJson(ROOT, 'template/tsconfig.json');
    const config = { compilerOptions: { ...compilerOptions, skipLibCheck: false }, include: ['src', 'functions'] };
    writeFiles(folder, { 'tsconfig.json': JSON.stringify(config) });
    expect(await run(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd: folder })).toBe('');
  });

  describe('on real servers', async () => {
    const { services, python } = await useMainJob();

    test(`it bundles and runs the main job by ${delivery}`, SLOW, async () => {
      const entry = `functions/flights-${delivery}/handler.ts`;
      const built = await millrace(consumers[origin], 'bundle', entry, '--arch=host', '--no-zip');
      const job = await jobOn(services, delivery);
      await sandboxFor(join(consumers[origin], built.trim()), job.env).invoke(await eventFor(job, 0, 20_000));
      await expectEachFlightOnce(job, python);
    });
  });
});

describe('a project made by millrace init', () => {
  test('depends on the Millrace that made it, not on a registry', () => {
    const { name, dependencies } = readJson(consumers.project, 'package.json');
    expect([name, dependencies]).toEqual(['my-orders', { millrace: expect.stringMatching(/^file:vendor\/.*\.tgz$/) }]);
    const engineIn = (folder) => readFileSync(join(folder, 'node_modules/millrace/dist/engine/engine.js'), 'utf8');
    expect(engineIn(consumers.project)).toBe(engineIn(consumers['a git URL']));
  });

  test('passes its test', SLOW, async () => {
    expect(await npm(consumers.project, 'test')).toMatch(/pass 1\b/);
  });

  test('handles its sample events locally, each file once', SLOW, async () => {
    expect(await npm(consumers.project, 'run', 'invoke')).toContain('"outputRows": 3');
    expect(readdirSync(join(consumers.project, '.local/out/orders'))).toContain('day=2026-01-16');
    const flags = ['--stage=local', '--function=orders', '--path=events/s3.json'];
    const again = await run('node_modules/.bin/serverless', ['invoke', 'local', ...flags], { cwd: consumers.project });
    expect(again).toContain('"status": "idle"');
  });

  describe('packaged', async () => {
    const python = await usePython('cfn-lint');
    useTool('unzip');

    test('has a clean template and DuckDB for arm64', SLOW, async () => {
      await npm(consumers.project, 'run', 'package');
      const template = join(consumers.project, '.serverless/cloudformation-template-update-stack.json');
      expect(await cfnLint(python, template)).toBe('');
      expect(await nativeCodeIn(join(consumers.project, '.build/orders.zip'))).toContainEqual([
        'libduckdb.so',
        'arm64',
      ]);
    });
  });

  test('is never written over what is there', async () => {
    const folder = writeFiles(tempFolder(), { 'README.md': 'mine' });
    await expect(millrace(consumers.project, 'init', folder)).rejects.toThrow(/ALREADY_EXISTS.*is not empty/);
    expect(readdirSync(folder)).toEqual(['README.md']);
  });
});
