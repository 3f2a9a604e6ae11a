import { join } from 'node:path';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { loadPipeline } from '../../lib/yaml/index.ts';
import { project } from '../cli/millrace.ts';

export const HEAD = 'name: p\ncheckpointLocation: ./checkpoint\n';
export const SINKS = 'sinks: { out: { format: memory } }\n';

export async function load(text, files = {}, providers = {}) {
  const folder = project({ ...files, 'p.yaml': text });
  const query = await loadPipeline(join(folder, 'p.yaml'), { providers });
  return { folder, query, plan: query[PLAN] };
}

/** The message that a file is refused with, with the folder left out. */
export function refusal(text) {
  return load(text).then(
    () => 'accepted',
    (error) => error.message.replaceAll(/\S*\/(?=p\.yaml)/g, ''),
  );
}

/** Runs a file on what is there now, and gives each memory sink's rows by name. */
export async function rowsOf(text, files) {
  const console = { name: 'console', sink: { create: memorySink } };
  const { query, plan } = await load(text, files, { console });
  await query.start({ trigger: 'availableNow' }).awaitTermination();
  const sinks = [...plan.outputs.map(({ sink }) => sink), plan.deadLetters, plan.lateRows].filter(Boolean);
  return Object.fromEntries(sinks.map((sink) => [sink.name, sink.rows()]));
}
