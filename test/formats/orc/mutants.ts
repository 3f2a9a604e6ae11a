/** Damaged copies of a file, the same on every run. Half of the damage is near the end, where the structure is. */
export function* mutants(original: Buffer, count: number) {
  let state = 0x2545f491;
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  };
  const splice = (at, removed, added) =>
    Buffer.concat([original.subarray(0, at), Buffer.from(added), original.subarray(at + removed)]);
  const run = (byte) => Array.from({ length: 1 + below(9) }, byte);
  const overwrite = (at, added) => splice(at, added.length, added).subarray(0, original.length);
  const damages = Object.entries({
    'flip a bit': (at) => overwrite(at, [original[at] ^ (1 << below(8))]),
    'write noise': (at) =>
      overwrite(
        at,
        run(() => below(256)),
      ),
    'write a huge number': (at) => overwrite(at, [...run(() => 0xff), 0x7f]),
    'write zeros': (at) =>
      overwrite(
        at,
        run(() => 0),
      ),
    'insert bytes': (at) =>
      splice(
        at,
        0,
        run(() => below(256)),
      ),
    'remove bytes': (at) => splice(at, 1 + below(9), []),
    truncate: (at) => original.subarray(0, at),
  });
  for (let index = 0; index < count; index++) {
    const [name, damage] = damages[index % damages.length];
    const at = original.length - 1 - below(below(2) ? original.length : Math.min(original.length, 1500));
    yield { bytes: damage(at), label: `mutant ${index}: ${name} at ${at}` };
  }
}
