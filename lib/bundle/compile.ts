import { basename, dirname, join, resolve as resolvePath } from 'node:path';
import { type BuildOptions, type BuildResult, build, type Message, type Metafile, type Plugin } from 'esbuild';
import { MillraceError } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { type Architecture, LOADER_PACKAGE, loaderSource } from './binding.ts';
import { PACKAGE_ROOT, RUNS_FROM_SOURCE } from './package-root.ts';

/** An ES module has no `require`, which bundled CommonJS needs for Node's own modules and for native code. */
const BANNER =
  "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);";

const ENTRY = 'millrace:entry';

export interface Compiled {
  readonly files: readonly { readonly path: string; readonly contents: Uint8Array }[];
  /** Where the pipeline's Millrace has DuckDB's loader installed. */
  readonly loaderFolder: string | undefined;
  readonly warnings: readonly string[];
}

/** Bundles `source`, as if it were a module beside `file`. Nothing is written, and none of the code runs. */
export async function compile(
  source: string,
  file: string,
  target: { readonly folder: string; readonly architecture: Architecture },
): Promise<Compiled> {
  let loaderFolder: string | undefined;
  const plugin: Plugin = {
    name: 'millrace',
    setup({ onResolve, onLoad, resolve }) {
      onResolve({ filter: new RegExp(`^${ENTRY}$`) }, () => ({ path: basename(file), namespace: 'entry' }));
      onLoad({ filter: /^/, namespace: 'entry' }, () => ({ contents: source, resolveDir: dirname(file) }));
      // The project's own Millrace comes first. A YAML file needs no project, and then gets this one.
      onResolve({ filter: /^millrace(\/|$)/ }, async ({ path, kind, resolveDir, pluginData }) => {
        if (pluginData === ENTRY) return undefined;
        const found = await resolve(path, { kind, resolveDir, pluginData: ENTRY });
        return found.errors.length === 0 ? found : resolve(path, { kind, resolveDir: PACKAGE_ROOT, pluginData: ENTRY });
      });
      onLoad({ filter: /[\\/]@duckdb[\\/]node-bindings[\\/]duckdb\.js$/ }, ({ path }) => {
        loaderFolder = dirname(path);
        return { contents: loaderSource(target.architecture) };
      });
    },
  };
  const {
    outputFiles = [],
    warnings,
    metafile,
  } = await run(file, {
    entryPoints: { index: ENTRY },
    outdir: target.folder,
    // What Millrace imports on demand stays in files of its own, which a function that does not need them never parses.
    splitting: true,
    // Beside index.js, so that `import.meta.url` means the same folder in all code.
    chunkNames: 'chunk-[hash]',
    // The AWS SDK's ES modules shed the commands that are not used. Its CommonJS cannot.
    mainFields: ['module', 'main'],
    conditions: RUNS_FROM_SOURCE ? ['millrace-source', 'module'] : ['module'],
    external: [`${LOADER_PACKAGE}-*`],
    banner: { js: BANNER },
    define: { __dirname: 'import.meta.dirname', __filename: 'import.meta.filename' },
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 500,
    metafile: true,
    plugins: [plugin],
  });
  const used = reachableFrom(join(target.folder, 'index.js'), metafile?.outputs ?? {});
  return { files: outputFiles.filter(({ path }) => used.has(path)), loaderFolder, warnings: warnings.map(describe) };
}

/** esbuild also writes a chunk for each `import()` in the code that it has dropped. */
function reachableFrom(entry: string, outputs: Metafile['outputs']): Set<string> {
  const importsOf = new Map(Object.entries(outputs).map(([path, { imports }]) => [resolvePath(path), imports]));
  const reached = new Set([entry]);
  for (const path of reached) for (const next of importsOf.get(path) ?? []) reached.add(resolvePath(next.path));
  return reached;
}

/** The source of a module that exports the handler of `file`: its own, or one made for its default export. */
export async function moduleEntry(file: string): Promise<string> {
  const { metafile } = await run(file, { entryPoints: [file], packages: 'external', metafile: true });
  const names = Object.values(metafile?.outputs ?? {}).flatMap((output) => output.exports);
  const specifier = JSON.stringify(`./${basename(file)}`);
  if (names.includes('handler')) return `export * from ${specifier};`;
  if (names.includes('default')) {
    return `
      import { createHandler } from 'millrace/lambda';
      import query from ${specifier};
      export const handler = createHandler(query);`;
  }
  throw new MillraceError(
    'INVALID_PLAN',
    `${file} exports no handler. Add "export const handler = createHandler(query)", or "export default" the query.`,
  );
}

async function run(file: string, options: BuildOptions): Promise<BuildResult> {
  const common = { bundle: true, write: false, platform: 'node', format: 'esm', target: 'node22' } as const;
  try {
    return await build({ ...common, logLevel: 'silent', absWorkingDir: process.cwd(), ...options });
  } catch (cause) {
    if (!isRecord(cause) || !Array.isArray(cause.errors)) throw cause;
    throw new MillraceError('INVALID_PLAN', `Cannot bundle ${file}:\n${cause.errors.map(describe).join('\n')}`);
  }
}

function describe({ text, location }: Message): string {
  if (location === null || location.namespace === 'entry' || location.file.startsWith('entry:')) return text;
  return `${location.file}:${location.line}:${location.column + 1}: ${text}`;
}
