import type { Environment } from '../../../contracts/environment.ts';
import type { ObjectStore } from '../../../contracts/object-store.ts';
import { previewValue } from '../../../core/value-text.ts';
import { PRIVATE_FOLDER } from './head.ts';
import { isS3 } from './hive-path.ts';
import { dataKeys, hasObject } from './objects.ts';

/**
 * On a disk that ignores case, as those of macOS and Windows do, rows for `code=ab` would land in an existing `code=AB`
 * and read back changed. This finds such folders.
 */
export class CaseGuard {
  #ignoresCase: boolean | undefined;

  /** The reason for each of `folders` that would merge with one that exists, or with an earlier one of them. */
  async clashes(folders: readonly string[], store: ObjectStore, context: Environment): Promise<Map<string, string>> {
    const reasons = new Map<string, string>();
    if (isS3(store.location)) return reasons;
    this.#ignoresCase ??= await ignoresCase(store, context.uniqueId());
    if (!this.#ignoresCase) return reasons;
    const spellings = new Map<string, string>();
    const claim = (key: string): void => {
      for (const level of levelsOf(key)) spellings.set(fold(level), level);
    };
    for await (const key of dataKeys(store)) claim(key);
    for (const folder of folders) {
      const level = levelsOf(folder).find((spelling) => (spellings.get(fold(spelling)) ?? spelling) !== spelling);
      if (level === undefined) claim(folder);
      else reasons.set(folder, clash(level, spellings.get(fold(level))));
    }
    return reasons;
  }
}

async function ignoresCase(store: ObjectStore, id: string): Promise<boolean> {
  const probe = `${PRIVATE_FOLDER}_probe-${id}-`;
  await store.put(`${probe}a`, new Uint8Array());
  try {
    return await hasObject(store, `${probe}A`);
  } finally {
    await store.delete([`${probe}a`]);
  }
}

/** `a/b/file` gives `a/` and `a/b/`. */
function levelsOf(key: string): string[] {
  return [...key.matchAll(/\//g)].map(({ index }) => key.slice(0, index + 1));
}

function fold(name: string): string {
  return name.normalize('NFD').toUpperCase().toLowerCase();
}

function clash(level: string, existing: string | undefined): string {
  return (
    `this disk takes the folders ${previewValue(level)} and ${previewValue(existing)} for one. ` +
    'Partition by lower() of the column, or write to S3 or to a disk that tells cases apart'
  );
}
