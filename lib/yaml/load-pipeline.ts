import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Provider } from '../contracts/provider.ts';
import { MillraceError } from '../core/errors.ts';
import { suggest } from '../core/suggest.ts';
import { stateLocationOf } from '../engine/checkpoint.ts';
import type { QueryPlan } from '../engine/query-plan.ts';
import { Query } from '../plan/query.ts';
import { defaultRuntime } from '../runtime/default-runtime.ts';
import type { StartOptions, StreamingQuery, Trigger } from '../runtime/streaming-query.ts';
import { type ConnectorContext, readSink, readSource } from './connectors.ts';
import { refuseOwnOutput } from './own-output.ts';
import { textOf, withOptions } from './read-options.ts';
import { FILE_VERSION, fileSettings, SECTIONS } from './settings.ts';
import { readPipelineSteps, readSinkSteps } from './steps/read-steps.ts';
import { readTextFile } from './text-file.ts';
import { type Entry, entriesOf, invalidAt, pick, readTree, type YamlNode } from './tree.ts';

export interface LoadPipelineOptions {
  /**
   * Custom providers, by what `format` says in the file. A bundle needs this for each module that the file names,
   * since no bundler reads YAML: `{ './redis-sink.ts': redisProvider }`.
   */
  readonly providers?: Readonly<Record<string, Provider>>;
}

/**
 * Reads a pipeline from a YAML file. Its options are checked now, and its steps when the query starts. Nothing
 * connects, except to read a `${secret:ID}` that is part of a longer text, or in an option that takes no secret.
 *
 * @example
 * export const handler = createHandler(() => loadPipeline(new URL('./pipeline.yaml', import.meta.url)));
 */
export async function loadPipeline(path: string | URL, options: LoadPipelineOptions = {}): Promise<Query> {
  const file = path instanceof URL ? fileURLToPath(path) : path;
  return readPipeline(readTree(await readTextFile(file), file), {
    folder: dirname(resolve(file)),
    env: process.env,
    reveal: defaultRuntime().reveal,
    providers: options.providers ?? {},
  });
}

/** A query whose file may say when its batches start. */
export class FileQuery extends Query {
  readonly trigger: Trigger | undefined;

  constructor(plan: QueryPlan, trigger: Trigger | undefined) {
    super(plan);
    this.trigger = trigger;
  }

  override start(options: StartOptions = {}): StreamingQuery {
    return super.start({ ...options, trigger: options.trigger ?? this.trigger });
  }
}

async function readPipeline(root: YamlNode, context: ConnectorContext): Promise<Query> {
  const entries = entriesOf(root, 'a pipeline');
  await checkVersion(pick(entries, 'version').picked.version, context);
  const { picked, rest } = pick(entries, 'version', 'source', 'steps', 'sinks', 'deadLetters', 'lateRows');
  for (const entry of rest) checkKey(entry);
  const { source, steps, sinks, deadLetters, lateRows } = picked;
  if (!source) throw invalidAt(root.place, 'a pipeline needs a "source", such as { format: csv, path: ./in }.');
  const { trigger, version, ...settings } = await withOptions(
    { entries: rest, place: root.place },
    fileSettings,
    context,
    (options) => {
      const parsed = fileSettings.parse(options);
      stateLocationOf(parsed);
      return parsed;
    },
  );
  const reader = await readSource(source, context);
  const plan: QueryPlan = {
    ...settings,
    source: reader,
    steps: await readPipelineSteps(steps, context),
    outputs: await readOutputs(sinks, root.place, context),
    deadLetters: deadLetters && (await readSink(deadLetters, 'deadLetters', context)),
    lateRows: lateRows && (await readSink(lateRows, 'lateRows', context)),
  };
  if (reader.format === 'files') {
    const locations = Object.values(pick(rest, 'checkpointLocation', 'stateLocation').picked);
    const written = [...(sinks ? entriesOf(sinks.value, '"sinks"') : []), deadLetters, lateRows, ...locations];
    await refuseOwnOutput(
      source,
      written.filter((entry) => entry !== undefined),
      context,
    );
  }
  return new FileQuery(plan, trigger);
}

/** Comes first: in a newer file, any other complaint would mislead. */
async function checkVersion(entry: Entry | undefined, context: ConnectorContext): Promise<void> {
  const version = entry ? Number(await textOf(entry, context)) : FILE_VERSION;
  if (!entry || version === FILE_VERSION) return;
  if (!(version > FILE_VERSION)) throw invalidAt(entry.place, `"version" must be ${FILE_VERSION}, or left out.`);
  throw new MillraceError(
    'NEWER_FORMAT',
    `${entry.place}: the file has version ${version}, and this Millrace reads version ${FILE_VERSION}. Upgrade Millrace.`,
  );
}

function checkKey({ key, place }: Entry): void {
  if (fileSettings.canonicalName(key) !== undefined) return;
  const known = [...Object.keys(fileSettings.shape), ...Object.keys(SECTIONS)];
  throw invalidAt(place, `unknown setting "${key}". ${suggest(key, known)}`);
}

async function readOutputs(
  sinks: Entry | undefined,
  rootPlace: string,
  context: ConnectorContext,
): Promise<QueryPlan['outputs']> {
  const named = sinks?.value.kind === 'mapping' ? sinks.value.entries : [];
  if (named.length === 0 || named.some(({ value }) => value.kind !== 'mapping')) {
    const { place = rootPlace } = named.find(({ value }) => value.kind !== 'mapping') ?? sinks ?? {};
    throw invalidAt(place, 'a pipeline needs "sinks", each under its name: sinks: { out: { format: console } }.');
  }
  const outputs = [];
  for (const entry of named) {
    const { picked, rest } = pick(entriesOf(entry.value, 'a sink'), 'steps', 'name');
    if (picked.name) throw invalidAt(picked.name.place, `this sink's name is its key, "${entry.key}". Remove "name".`);
    const value: YamlNode = { kind: 'mapping', place: entry.value.place, entries: rest };
    const sink = await readSink({ ...entry, value }, entry.key, context);
    outputs.push({ sink, steps: await readSinkSteps(picked.steps, context) });
  }
  return outputs;
}
