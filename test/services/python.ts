import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rm, symlink } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { CACHE, MissingTool, requireTool, run } from './tools.ts';

const VERSIONS = { pyarrow: '26.0.1', 'cfn-lint': '1.64.0', pyspark: '4.3.0' } as const;
const INSTALL_TIMEOUT_MS = 30 * 60 * 1000;

export type PythonPackage = keyof typeof VERSIONS;

/**
 * The path of a Python that has these packages, installed on first use in a venv under .cache/. Their programs, such as
 * cfn-lint, are in the same folder. MILLRACE_PYTHON names a Python to use as it is.
 */
export async function python(...packages: readonly PythonPackage[]): Promise<string> {
  if (process.env.MILLRACE_PYTHON) return process.env.MILLRACE_PYTHON;
  const pins = [...new Set(packages)].sort().map((name) => `${name}==${VERSIONS[name]}`);
  const link = join(CACHE, ['python', ...pins].join('-').replaceAll('==', '-'));
  const interpreter = join(link, 'bin', 'python');
  if (existsSync(interpreter)) return interpreter;
  const system = await systemPython();
  await mkdir(CACHE, { recursive: true });
  // A venv cannot be moved, so each caller builds its own and the first to finish publishes a link to it.
  const venv = await mkdtemp(`${link}-`);
  try {
    await run(system, ['-m', 'venv', venv]);
    const install = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', ...pins];
    if (pins.length > 0) await run(join(venv, 'bin', 'python'), install, { timeoutMs: INSTALL_TIMEOUT_MS });
    await symlink(basename(venv), link);
  } catch (error) {
    await rm(venv, { recursive: true, force: true });
    if (!existsSync(interpreter)) throw error;
  }
  return interpreter;
}

/** A Python that can make a venv. Throws MissingTool when there is none. */
export async function systemPython(): Promise<string> {
  const system = requireTool('python3', 'python3-venv');
  await run(system, ['-c', 'import ensurepip, sys; assert sys.version_info >= (3, 11)']).catch(() => {
    throw new MissingTool('Python 3.11 or later with venv is not installed (Debian package: python3-venv)');
  });
  return system;
}
