// Gets a fresh clone ready. It runs before anything is installed, so it is plain JavaScript that Node 20 can load.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
const BIN = join(ROOT, 'node_modules', '.bin');
const NODE = join(BIN, 'node');

/** Installs the locked packages unless they are all there, and checks that they brought the project's own Node. */
export function installIfNeeded() {
  if (!isInstalled()) {
    console.error('Installing packages with npm ci.');
    runOrExit('npm', ['ci', '--include=dev', '--no-audit', '--no-fund']);
  }
  const wanted = `v${readJson('package.json').devDependencies.node}`;
  const found = spawnSync(NODE, ['--version'], { encoding: 'utf8' }).stdout?.trim();
  if (found === wanted) return;
  console.error(
    `${NODE} should be Node ${wanted}, and is ${found || 'missing'}. The "node" package fetches it in an install ` +
      'script. Allow that with: npm rebuild node --ignore-scripts=false',
  );
  process.exit(1);
}

/** Runs a program at the root, with the project's Node and tools first on the PATH. Returns its exit code. */
export function run(command, args) {
  const env = { ...process.env, PATH: BIN + delimiter + process.env.PATH };
  const { status, error } = spawnSync(command, args, { cwd: ROOT, env, stdio: 'inherit' });
  if (error !== undefined) console.error(`Cannot run ${command}: ${error.message}`);
  return status ?? 1;
}

export function runOrExit(command, args) {
  const status = run(command, args);
  if (status !== 0) process.exit(status);
}

/** npm records what it installed, last of all. Versions are compared, not times, so `npm install NAME` stays valid. */
function isInstalled() {
  const record = 'node_modules/.package-lock.json';
  if (!existsSync(join(ROOT, record))) return false;
  const installed = readJson(record).packages;
  return Object.entries(readJson('package-lock.json').packages).every(([path, locked]) => {
    if (path === '') return true;
    if (installed[path] === undefined) return locked.optional === true;
    return installed[path].version === locked.version && existsSync(join(ROOT, path));
  });
}

function readJson(path) {
  return JSON.parse(readFileSync(join(ROOT, path), 'utf8'));
}
