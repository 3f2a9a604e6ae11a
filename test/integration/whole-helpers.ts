import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { Deadline } from '../../lib/core/deadline.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { loadPipeline } from '../../lib/yaml/index.ts';
import { writeFiles } from '../formats/read/support.ts';
import { tempFolder } from '../services/index.ts';

/** A folder with these files. Each `run` is a new deploy of a YAML pipeline in it, and returns the warnings. */
export function yamlProject(files = {}) {
  const folder = tempFolder();
  writeFiles(folder, files);
  function write(pipeline) {
    writeFiles(folder, { 'pipeline.yaml': stringify({ name: 'q', checkpointLocation: './checkpoint', ...pipeline }) });
    return join(folder, 'pipeline.yaml');
  }
  return { folder, write, run: async (pipeline) => invokeCold(await loadPipeline(write(pipeline))) };
}

/** One invocation of a cold process, on the query's own stores. Returns the warnings. */
export async function invokeCold(query) {
  const warnings = [];
  const runtime = defaultRuntime((message) => warnings.push(message));
  const engine = new Engine(query[PLAN], runtime);
  const deadline = new Deadline(runtime.clock, runtime.clock.nowMs() + 120_000);
  await engine.tick({ deadline }).finally(() => engine.close());
  return warnings;
}

/** Every file below a folder, hidden ones too. */
export function allFiles(folder) {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true }).sort() : [];
  return names.map((name) => join(folder, name)).filter((path) => statSync(path).isFile());
}

/** The lines of the files that a file sink has published. */
export function linesIn(folder) {
  const published = allFiles(folder).filter((path) => !path.includes('/_millrace/'));
  return published.flatMap((path) => readFileSync(path, 'utf8').split('\n').slice(0, -1));
}

export const jsonLines = (folder) => linesIn(folder).map((line) => JSON.parse(line));
