import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { OptionSpec } from '../../lib/core/options.ts';
import { suggest } from '../../lib/core/suggest.ts';
import { pipelineJsonSchema } from './json-schema.ts';
import { declarations, optionsTable, stepsTable } from './tables.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const OPTIONS_BLOCK = /^<!-- options: (.+?) -->\n?((?:(?!<!-- ).*\n)*?)<!-- \/options -->/gm;
const EXAMPLE_BLOCK = /^<!-- example: (.+?) -->\n(?:\n?```.*\n(?:.*\n)*?```\n)?/gm;

/** The manual's pages, from the root. */
export function pagePaths(): string[] {
  const docs = readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).map((name) => join('docs', name));
  return ['README.md', 'examples/README.md', ...docs.sort()].filter(
    (path) => path.endsWith('.md') && existsSync(join(ROOT, path)),
  );
}

export function readFromRoot(path: string): string {
  return readFileSync(join(ROOT, path), 'utf8');
}

/** What each generated file should hold, by its path from the root. */
export async function generatedFiles(): Promise<Map<string, string>> {
  const specs = await declarations();
  const files = new Map(pagePaths().map((path) => [path, fillPage(readFromRoot(path), path, specs)]));
  return files.set('pipeline.schema.json', formatted(await pipelineJsonSchema()));
}

export function fillPage(page: string, path: string, specs: ReadonlyMap<string, OptionSpec>): string {
  if ((page.match(/^<!-- options:/gm) ?? []).length !== [...page.matchAll(OPTIONS_BLOCK)].length) {
    throw new Error(`${path}: an "options" marker has no <!-- /options --> after it.`);
  }
  return page
    .replace(OPTIONS_BLOCK, (_, name: string) => {
      const spec = specs.get(name);
      const table = name === 'steps' ? stepsTable() : spec && optionsTable(spec);
      if (table === undefined) throw new Error(`${path}: no options "${name}". ${suggest(name, [...specs.keys()])}`);
      return `<!-- options: ${name} -->\n${table}\n<!-- /options -->`;
    })
    .replace(EXAMPLE_BLOCK, (_, example: string) => {
      const fence = '```';
      return `<!-- example: ${example} -->\n${fence}${extname(example).slice(1)}\n${readFromRoot(example)}${fence}\n`;
    });
}

/** As the linter wants it. */
function formatted(json: unknown): string {
  const biome = join(ROOT, 'node_modules', '.bin', 'biome');
  const options = { cwd: ROOT, input: JSON.stringify(json), encoding: 'utf8' } as const;
  return execFileSync(biome, ['format', '--stdin-file-path=pipeline.schema.json'], options);
}
