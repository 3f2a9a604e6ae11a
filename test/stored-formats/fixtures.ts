import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const FIXTURES = join(import.meta.dirname, 'fixtures');

/** Oldest first. */
export const VERSIONS = readdirSync(FIXTURES).sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));

export function fixturePath(version: string, name: string, moment: string): string {
  return join(FIXTURES, version, `${name}.${moment}.json`);
}

export function load(version: string, name: string, moment: string) {
  return JSON.parse(readFileSync(fixturePath(version, name, moment), 'utf8'));
}
