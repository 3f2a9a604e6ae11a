import { fileURLToPath } from 'node:url';

/** The folder of this Millrace's package.json. This file is two levels below it, both in lib/ and in dist/. */
export const PACKAGE_ROOT: string = fileURLToPath(new URL('../..', import.meta.url));

/** Whether this is Millrace's own source, run in its checkout. */
export const RUNS_FROM_SOURCE: boolean = import.meta.url.endsWith('.ts');
