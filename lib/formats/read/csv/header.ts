import type { Field } from '../../../core/types.ts';

/** A name that several cells of the header fit equally well. */
export const REPEATED = -2;

const fold = (name: string): string => name.normalize('NFKC').trim().toLowerCase();
const letters = (name: string): string => fold(name).replace(/[\s_.\-\p{Cf}]/gu, '') || name;

/**
 * For each field, the index of its name in `names`, -1, or `REPEATED`. The closest spelling wins: the same, then in any
 * case, then with any spaces, `_`, `.` and `-`.
 */
export function matchColumns(fields: readonly Pick<Field, 'name'>[], names: readonly string[]): number[] {
  const positions = fields.map(() => -1);
  const taken = new Set<number>();
  for (const normalize of [(name: string): string => name, fold, letters]) {
    const free = new Map<string, number>();
    for (const [at, name] of names.entries()) {
      if (!taken.has(at)) free.set(normalize(name), free.has(normalize(name)) ? REPEATED : at);
    }
    for (const [at, { name }] of fields.entries()) {
      const position = free.get(normalize(name));
      if (positions[at] !== -1 || position === undefined || taken.has(position)) continue;
      positions[at] = position;
      if (position !== REPEATED) taken.add(position);
    }
  }
  return positions;
}
