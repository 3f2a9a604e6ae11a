import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { bundle } from '../../lib/bundle/bundle.ts';
import { createJob } from '../../scripts/demo/job.ts';
import { Sandbox } from '../../scripts/demo/sandbox.ts';
import { run, tempFolder } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';

/** A copy of what a deploy reads, so that nothing is written in the checkout. */
export function copyOfProject() {
  const folder = tempFolder();
  for (const name of ['package.json', 'serverless.yml', 'functions', 'events', 'lib']) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

export function readJson(...path) {
  return JSON.parse(readFileSync(join(...path), 'utf8'));
}

/** Bundles for this machine, in a folder with no node_modules above it. */
export function bundleHere(entry, options = {}) {
  const folder = join(tempFolder(), 'bundle');
  return bundle({ entry, folder, architecture: 'host', zip: false, tell: () => {}, ...options });
}

/** A function's resources on the shared services, for the rest of this test. */
export async function jobOn(services, delivery) {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith('AWS_')));
  const job = await createJob({ ...services, env }, delivery);
  onTestFinished(job.close);
  return job;
}

/** A process for a bundle, for the rest of this test. */
export function sandboxFor(folder, env) {
  const sandbox = new Sandbox(folder, env);
  onTestFinished(() => sandbox.kill());
  return sandbox;
}

/** Rejects on any finding, warnings included. */
export function cfnLint(python, ...templates) {
  return run(join(dirname(python), 'cfn-lint'), templates);
}

/** The architecture, by Lambda's name, in the ELF header of each native file in a zip. */
export async function nativeCodeIn(zip) {
  const names = (await run('unzip', ['-Z1', zip])).split('\n').filter((name) => /\.(node|so|dylib|dll)$/.test(name));
  const machines = names.map(async (name) => {
    const machine = await run('sh', ['-c', 'unzip -p "$0" "$1" | od -An -tu2 -j18 -N2', zip, name]);
    return [name.split('/').at(-1), { 62: 'x86_64', 183: 'arm64' }[machine.trim()]];
  });
  return (await Promise.all(machines)).sort();
}
