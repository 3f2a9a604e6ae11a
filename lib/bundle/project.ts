import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { PACKAGE_ROOT } from './package-root.ts';
import { npmPack, runProgram } from './programs.ts';

/** A project gets these at the versions that Millrace is tested with. */
const TOOLS = ['@types/node', 'node', 'osls', 'typescript'];

/** Leaves room for a stage and a function's name in Lambda's 64 characters. */
const MAX_NAME_LENGTH = 32;

const SCRIPTS = {
  test: 'tsc && node --test "test/**/*.test.ts"',
  invoke: 'serverless invoke local --stage local --function orders --path events/schedule.json',
  package: 'serverless package',
  deploy: 'serverless deploy',
};

interface Manifest {
  readonly files: readonly string[];
  readonly devDependencies: Readonly<Record<string, string>>;
}

/** Fills a folder from the template, with a copy of this very Millrace to depend on. Returns the project's name. */
export async function createProject(folder: string): Promise<string> {
  await checkEmpty(folder);
  const name = projectName(basename(resolve(folder)));
  const own: Manifest = JSON.parse(await readFile(join(PACKAGE_ROOT, 'package.json'), 'utf8'));
  const scratch = await mkdtemp(join(tmpdir(), 'millrace-init-'));
  try {
    const tarball = await packOwn(own, scratch).catch((cause: unknown) => {
      throw new MillraceError('INTERNAL', `Cannot pack ${PACKAGE_ROOT}: ${messageOf(cause)}`, { cause });
    });
    await cp(join(PACKAGE_ROOT, 'template'), folder, { recursive: true });
    await cp(tarball, join(folder, 'vendor', basename(tarball)));
    await writeJson(join(folder, 'package.json'), {
      name,
      private: true,
      type: 'module',
      scripts: SCRIPTS,
      dependencies: { millrace: `file:vendor/${basename(tarball)}` },
      devDependencies: Object.fromEntries(TOOLS.map((tool) => [tool, own.devDependencies[tool]])),
      allowScripts: { esbuild: true, node: true, 'es5-ext': false },
    });
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
  // npm leaves a .gitignore out of a package.
  await rename(join(folder, 'gitignore'), join(folder, '.gitignore'));
  for (const file of ['serverless.yml', 'README.md'].map((each) => join(folder, each))) {
    await writeFile(file, (await readFile(file, 'utf8')).replaceAll('PROJECT-NAME', name));
  }
  return name;
}

async function checkEmpty(folder: string): Promise<void> {
  const names = await readdir(folder).catch((error: unknown) => {
    if (isRecord(error) && error.code === 'ENOENT') return [];
    throw new MillraceError('INVALID_OPTION', `Cannot use ${folder} as a folder (${messageOf(error)}). Name another.`);
  });
  if (names.every((name) => name === '.git')) return;
  throw new MillraceError('ALREADY_EXISTS', `${folder} is not empty. Name a new or an empty folder.`);
}

/** A name that npm and CloudFormation both take. */
function projectName(folderName: string): string {
  const words = folderName.toLowerCase().replace(/[^a-z0-9]+/g, '-');
  const name = words
    .replace(/^[^a-z]+/, '')
    .slice(0, MAX_NAME_LENGTH)
    .replace(/-$/, '');
  // In a package called millrace, an import of 'millrace' could mean itself.
  return name === '' || name === 'millrace' ? 'pipeline' : name;
}

/** Packs a copy that has no scripts: npm would run `prepare`, which an installed Millrace has no sources for. */
async function packOwn(own: Manifest, scratch: string): Promise<string> {
  const isCheckout = existsSync(join(PACKAGE_ROOT, 'tsconfig.build.json'));
  if (isCheckout) await runProgram('npm', ['run', 'build'], PACKAGE_ROOT);
  const copy = join(scratch, 'package');
  await mkdir(copy);
  for (const name of [...own.files, 'LICENSE'])
    await cp(join(PACKAGE_ROOT, name), join(copy, name), { recursive: true });
  await writeJson(join(copy, 'package.json'), { ...own, scripts: undefined });
  return npmPack('.', scratch, copy);
}

function writeJson(path: string, value: object): Promise<void> {
  return writeFile(path, `${JSON.stringify(value, undefined, 2)}\n`);
}
