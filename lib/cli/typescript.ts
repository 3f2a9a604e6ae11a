import { register } from 'node:module';
import { extname } from 'node:path';

/** Lets this process import .ts files, also on a Node that cannot strip types, and with syntax that none can. */
export function enableTypeScript(): void {
  process.setSourceMapsEnabled(true);
  register(`./typescript-hooks${extname(import.meta.url)}`, import.meta.url);
}
