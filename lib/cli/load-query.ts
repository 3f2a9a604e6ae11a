import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { Engine } from '../engine/engine.ts';
import type { QueryPlan } from '../engine/query-plan.ts';
import { PLAN, type Query } from '../plan/query.ts';
import { defaultRuntime } from '../runtime/default-runtime.ts';
import { readTextFile } from '../yaml/text-file.ts';
import { enableTypeScript } from './typescript.ts';

export const FILE_HELP = 'a YAML file, or a .js, .mjs or .ts module whose default export is a query';

/** Loads the FILE argument of any command. */
export async function loadQuery(file: string): Promise<Query> {
  const text = await readTextFile(file);
  // A YAML file, too, may name a TypeScript module as a format.
  if (/\.m?ts\b/.test(`${file} ${text}`)) enableTypeScript();
  if (/\.(m?ts|[mc]?js)$/.test(file)) return importQuery(file);
  return (await import('../yaml/index.ts')).loadPipeline(file);
}

/** Loads the FILE argument, and closes its connectors when `work` has settled. */
export async function withEngine<T>(file: string, work: (engine: Engine, query: Query) => Promise<T>): Promise<T> {
  const query = await loadQuery(file);
  return usingEngine(query[PLAN], (engine) => work(engine, query));
}

/** Closes the plan's connectors when `work` has settled. */
export async function usingEngine<T>(plan: QueryPlan, work: (engine: Engine) => Promise<T>): Promise<T> {
  const runtime = defaultRuntime();
  const engine = new Engine(plan, runtime);
  try {
    return await work(engine);
  } finally {
    await engine.close().catch((error: unknown) => runtime.warn(`Closing a connector failed: ${messageOf(error)}`));
  }
}

async function importQuery(file: string): Promise<Query> {
  let query: unknown;
  try {
    const module: Record<string, unknown> = await import(pathToFileURL(resolve(file)).href);
    query = await (typeof module.default === 'function' ? module.default() : module.default);
  } catch (cause) {
    const code = cause instanceof MillraceError ? cause.code : 'INVALID_PLAN';
    throw new MillraceError(code, `${placeIn(file, cause)}: ${messageOf(cause)}`, { cause });
  }
  if (isQuery(query)) return query;
  throw new MillraceError(
    'INVALID_PLAN',
    `${file} does not export a query. End the pipeline with .to(...) or .foreachBatch(...), and "export default" it.`,
  );
}

/** The file, with the line and column that a stack trace gives for it. */
function placeIn(file: string, error: unknown): string {
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  const [, after = ''] = stack.replaceAll(pathToFileURL(resolve(file)).href, resolve(file)).split(resolve(file));
  return file + (/^:\d+:\d+/.exec(after)?.[0] ?? '');
}

function isQuery(value: unknown): value is Query {
  return isRecord(value) && PLAN in value;
}
