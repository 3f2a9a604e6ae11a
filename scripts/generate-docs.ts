// `npm run docs` writes pipeline.schema.json, and fills these markers in the manual:
//   <!-- options: PROVIDER source|sink|table -->, or `query`, `pipeline`, `steps` or `NAME step`, up to <!-- /options -->
//   <!-- example: PATH -->, and the code block after it
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generatedFiles, ROOT, readFromRoot } from './docs/pages.ts';

for (const [path, text] of await generatedFiles()) {
  if (existsSync(join(ROOT, path)) && readFromRoot(path) === text) continue;
  writeFileSync(join(ROOT, path), text);
  console.log(`Wrote ${path}`);
}
