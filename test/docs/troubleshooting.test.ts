import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ERROR_CODES } from '../../lib/core/errors.ts';
import { pagePaths, ROOT, readFromRoot } from '../../scripts/docs/pages.ts';

test('the troubleshooting page explains every error code', () => {
  const page = readFromRoot('docs/troubleshooting.md');
  expect(ERROR_CODES.filter((code) => !page.includes(`\`${code}\``))).toEqual([]);
});

test('every link between pages leads to a file, and to a heading that it has', () => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-');
  const anchorsOf = (path) => [...readFromRoot(path).matchAll(/^#+ (.*)$/gm)].map(([, heading]) => slug(heading));
  const broken = pagePaths().flatMap((page) =>
    [...readFromRoot(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file === '' ? page : join(dirname(page), file);
      const isFound = existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
      return isFound ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
