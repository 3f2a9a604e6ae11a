import { type FileContext, pathFrom, textOf } from './read-options.ts';
import { type Entry, entriesOf, invalidAt, pick } from './tree.ts';

/**
 * Refuses a file source whose folder holds what the pipeline writes: each batch would be the next one's input, without
 * end. `written` are the entries of sinks, or of settings that are locations.
 */
export async function refuseOwnOutput(source: Entry, written: readonly Entry[], context: FileContext): Promise<void> {
  const locationOf = async (entry: Entry): Promise<string> =>
    pathFrom(context.folder, await textOf(entry, context)).replace(/\/*$/, '/');
  const { picked } = pick(entriesOf(source.value, 'a source'), 'path', 'pathGlobFilter', 'recursiveFileLookup');
  if (!picked.path || picked.pathGlobFilter || picked.recursiveFileLookup) return;
  const input = await locationOf(picked.path);
  for (const entry of written) {
    const path = entry.value.kind === 'mapping' ? pick(entry.value.entries, 'path').picked.path : entry;
    const output = path?.value.kind === 'text' ? await locationOf(path) : '';
    const isHidden = /(^|\/)[._]/.test(output.slice(input.length));
    if (!output.startsWith(input) || isHidden) continue;
    throw invalidAt(
      entry.place,
      `"${entry.key}" is inside the source's path, so the pipeline would read what it writes. Move one of them, or ` +
        'give the source a pathGlobFilter that leaves those files out.',
    );
  }
}
