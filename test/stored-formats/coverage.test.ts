import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../services/tools.ts';
import { FORMATS } from './formats.ts';

/** No invocation reads these as it goes on, so each has tests of its own. */
const TESTED_APART = ['query checkpoint', 'history page', 'dead letter'];

test('every format that lib/ declares is in a fixture', () => {
  const declared = globSync('lib/**/*.ts', { cwd: ROOT }).flatMap((path) => {
    const calls = readFileSync(join(ROOT, path), 'utf8').matchAll(/\bstoredFormat\(\s*(?:(['"])(.+?)\1)?/g);
    return [...calls].map(([, , name]) => ({ name, path }));
  });
  // Two declarations can share a name. Each then needs a pipeline of its own.
  const covered = Object.values(FORMATS).flatMap((rows) => [...new Set(rows.map(([name]) => name))]);
  const missing = [...Map.groupBy(declared, ({ name }) => name)].filter(
    ([name, places]) => [...covered, ...TESTED_APART].filter((each) => each === name).length < places.length,
  );
  expect(declared.map(({ name }) => name)).toEqual(expect.arrayContaining(TESTED_APART));
  expect(missing.flatMap(([, places]) => places)).toEqual([]);
});
