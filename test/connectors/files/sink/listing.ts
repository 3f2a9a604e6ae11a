import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

/** The files of a folder that a reader sees, in order. */
export function dataFiles(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && !/^[_.]/.test(entry.name))
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .sort();
}

export function textOf(folder) {
  return dataFiles(folder)
    .map((file) => readFileSync(join(folder, file), 'utf8'))
    .join('');
}

/** Each file's folder, with the ids in its JSON lines. */
export function idsByFile(folder) {
  return dataFiles(folder).map((file) => [
    file.replace(/\/?[^/]*$/, ''),
    readFileSync(join(folder, file), 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line).id),
  ]);
}
