import { basename } from 'node:path';
import { builtInProvider } from '../providers/built-in.ts';
import { type Entry, entriesOf, itemsOf, pick, readTree, type YamlNode } from '../yaml/tree.ts';

/** A value of a pipeline file, as it was typed. */
export interface Setting {
  readonly text: string;
  readonly place: string;
}

export interface YamlEntry {
  /** A module that exports the file's handler. */
  readonly source: string;
  /** Locations that are relative paths: in a bundle, they lead into its read-only folder. */
  readonly relativePaths: readonly Setting[];
  /** Formats that the environment chooses, so that no module can be bundled for them. */
  readonly variableFormats: readonly Setting[];
}

/** Reads only the file's outline. Its variables and secrets have no values until the function runs. */
export async function yamlEntry(file: string, text: string): Promise<YamlEntry> {
  const root = readTree(text, file);
  const connectors = connectorsOf(root);
  const formats = settingsOf(connectors, 'format');
  const providers = new Set<string>();
  for (const { text: name } of formats.filter(isLiteral)) {
    // As a function, a provider is loaded on demand and found among its module's exports.
    if (!(await builtInProvider(name))) providers.add(`${JSON.stringify(name)}: () => import(${JSON.stringify(name)})`);
  }
  const locations = [...settingsOf([root], 'checkpointLocation', 'stateLocation'), ...settingsOf(connectors, 'path')];
  return {
    source: `
      import { createHandler } from 'millrace/lambda';
      import { loadPipeline } from 'millrace/yaml';
      const file = new URL(${JSON.stringify(`./${encodeURIComponent(basename(file))}`)}, import.meta.url);
      export const handler = createHandler(() => loadPipeline(file, { providers: { ${[...providers].join(', ')} } }));`,
    relativePaths: locations.filter((setting) => isLiteral(setting) && !/^(\/|[a-z][\w+.-]+:\/)/i.test(setting.text)),
    variableFormats: formats.filter((setting) => !isLiteral(setting)),
  };
}

function connectorsOf(root: YamlNode): YamlNode[] {
  const sinks = valuesOf([root], 'sinks').flatMap((node) => entriesOf(node, '"sinks"').map(({ value }) => value));
  const steps = valuesOf([root, ...sinks], 'steps').flatMap((node) => itemsOf(node, '"steps"'));
  const tables = valuesOf(valuesOf(steps, 'join'), 'table');
  return [...valuesOf([root], 'source', 'deadLetters', 'lateRows'), ...sinks, ...tables];
}

function valuesOf(nodes: readonly YamlNode[], ...keys: readonly string[]): YamlNode[] {
  const found = nodes.flatMap((node): (Entry | undefined)[] =>
    node.kind === 'mapping' ? Object.values(pick(node.entries, ...keys).picked) : [],
  );
  return found.flatMap((entry) => entry?.value ?? []);
}

function settingsOf(nodes: readonly YamlNode[], ...keys: readonly string[]): Setting[] {
  return valuesOf(nodes, ...keys).filter((node) => node.kind === 'text');
}

function isLiteral({ text }: Setting): boolean {
  return !text.includes('${');
}
