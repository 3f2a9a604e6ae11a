import { readFile } from 'node:fs/promises';
import type { LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import { transform } from 'esbuild';

const TYPESCRIPT = /^file:.*\.m?ts$/;
const OWN_CODE = new URL('..', import.meta.url).href;

/** Finds `./a.ts` from `./a` and `./a.js`, as TypeScript and bundlers do. */
export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!specifier.startsWith('.') || !TYPESCRIPT.test(context.parentURL ?? '')) throw error;
    const stem = specifier.replace(/\.m?js$/, '');
    for (const candidate of [`${stem}.ts`, `${stem}.mts`, `${stem}.js`, `${stem}/index.ts`]) {
      const found = await Promise.resolve(next(candidate, context)).catch(() => undefined);
      if (found) return found;
    }
    throw error;
  }
};

/** Each file stays a module of its own, so that `import.meta.url` is its real place. */
export const load: LoadHook = async (url, context, next) => {
  if (!TYPESCRIPT.test(url) || url.startsWith(OWN_CODE)) return next(url, context);
  const sourcefile = fileURLToPath(url);
  const { code } = await transform(await readFile(sourcefile), {
    loader: 'ts',
    format: 'esm',
    target: `node${process.versions.node}`,
    sourcemap: 'inline',
    sourcefile,
  });
  return { format: 'module', source: code, shortCircuit: true };
};
