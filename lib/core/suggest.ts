import { distance } from 'fastest-levenshtein';

/** A sentence that proposes the nearest of `known` to a mistyped name, or lists them when none is near. */
export function suggest(typed: string, known: readonly string[]): string {
  const [best] = known
    .map((name) => ({ name, gap: distance(typed.toLowerCase(), name.toLowerCase()) }))
    .sort((a, b) => a.gap - b.gap);
  if (best === undefined) return 'There are none to choose from.';
  const isNear = best.gap <= Math.max(2, typed.length / 3);
  return isNear ? `Did you mean "${best.name}"?` : `Choose from: ${known.join(', ')}.`;
}
