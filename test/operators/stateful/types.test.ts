import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, run } from '../../services/tools.ts';

test('row types are inferred through grouping, and a wrong column does not compile', async () => {
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions --module nodenext --types node';
  const tsc = join(ROOT, 'node_modules', '.bin', 'tsc');
  expect(await run(tsc, [...flags.split(' '), join(import.meta.dirname, 'types.ts')], { cwd: ROOT })).toBe('');
});
