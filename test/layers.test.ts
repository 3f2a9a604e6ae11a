import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';

const BASE = ['core', 'contracts', 'batch', 'formats'];
const ENGINE = [...BASE, 'operators', 'engine'];
const LIBRARY = [...ENGINE, 'operations', 'stores', 'runtime', 'plan'];

/** The folders of lib/ that each may import, beside itself. */
const MAY_IMPORT = {
  core: [],
  contracts: ['core'],
  batch: ['core', 'contracts'],
  formats: ['core', 'contracts', 'batch'],
  connectors: BASE,
  operators: BASE,
  engine: [...BASE, 'operators'],
  operations: ENGINE,
  stores: ['core', 'contracts'],
  runtime: [...ENGINE, 'stores'],
  plan: LIBRARY,
  lambda: LIBRARY,
  providers: [...BASE, 'connectors'],
  yaml: [...LIBRARY, 'providers'],
  testing: [...LIBRARY, 'lambda', 'connectors'],
  bundle: [...LIBRARY, 'providers', 'yaml'],
  cli: [...LIBRARY, 'lambda', 'providers', 'yaml', 'bundle'],
};

function importsIn(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`)
    .flatMap((file) => {
      const specifiers = readFileSync(file, 'utf8').matchAll(/(?:from |import\()'(\.[^']*)'/g);
      return [...specifiers].map(([, path]) => ({ file, target: posix.join(posix.dirname(file), path) }));
    });
}

function isAllowed({ file, target }) {
  const [[, from, fromPart], [root, to, toPart]] = [file.split('/'), target.split('/')];
  if (root !== 'lib') return false;
  const isEntryPoint = fromPart === undefined;
  if (from === 'connectors' && to === from) return fromPart === toPart;
  return isEntryPoint || from === to || (MAY_IMPORT[from] ?? []).includes(to);
}

test('imports in lib/ point one way', () => {
  expect(importsIn('lib').filter((edge) => !isAllowed(edge))).toEqual([]);
});

test('the check refuses an import that points the other way, or across connectors', () => {
  expect(isAllowed({ file: 'lib/engine/engine.ts', target: 'lib/connectors/kafka/index.ts' })).toBe(false);
  expect(isAllowed({ file: 'lib/connectors/kafka/index.ts', target: 'lib/connectors/mysql/index.ts' })).toBe(false);
});

test('functions and examples use only the public entry points', () => {
  const edges = [...importsIn('functions'), ...importsIn('examples')];
  expect(edges.filter(({ target }) => target.startsWith('lib/'))).toEqual([]);
});
