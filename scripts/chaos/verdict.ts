import { CUT_KINDS, CUT_POINTS, type Size, WORKERS } from './plan.ts';

export interface Finding {
  readonly rows: number;
  readonly lost: number;
  readonly duplicated: number;
  /** Rows that the input does not have, such as one with a changed value. */
  readonly foreign: number;
}

export function compare(found: readonly string[], expected: readonly string[]): Finding {
  const copies = new Map(expected.map((row) => [row, 0]));
  let [foreign, duplicated] = [0, 0];
  for (const row of found) {
    const earlier = copies.get(row);
    if (earlier === undefined) foreign++;
    else copies.set(row, earlier + 1);
    if (earlier) duplicated++;
  }
  return { rows: found.length, lost: expected.length - (found.length - foreign - duplicated), duplicated, foreign };
}

/** What happened, by name. */
export class Tally {
  readonly counts = new Map<string, number>();

  add(name: string, amount = 1): void {
    this.counts.set(name, this.of(name) + amount);
  }

  of(name: string): number {
    return this.counts.get(name) ?? 0;
  }
}

export const EVENTS = {
  kill: 'SIGKILL',
  killInBatch: 'SIGKILL inside a batch',
  freeze: 'SIGSTOP inside a batch, SIGCONT after a takeover',
  replay: 'batches committed by a later attempt than the first',
  cut: (what: string) => `connection cut: ${what}`,
  restart: (server: string) => `${server} killed and restarted`,
  rows: (worker: number) => `records committed by worker ${worker}`,
} as const;

/** How often each thing must have happened for a run to count. */
export function minimumsOf(size: Size): Map<string, number> {
  const cuts = (names: readonly string[]): [string, number][] =>
    names.map((name) => [EVENTS.cut(name), size.cuts / names.length]);
  return new Map([
    [EVENTS.kill, size.killsInBatch + size.killsAnywhere],
    [EVENTS.killInBatch, size.killsInBatch],
    [EVENTS.freeze, size.freezes],
    [EVENTS.replay, 1],
    ...cuts(CUT_POINTS),
    ...cuts(CUT_KINDS),
    [EVENTS.restart('broker'), size.restarts],
    [EVENTS.restart('database'), size.restarts],
    // A worker that is killed just after a commit never reports it, so half of a fair share is enough.
    ...Array.from({ length: WORKERS }, (_, at): [string, number] => [EVENTS.rows(at), size.records / WORKERS / 2]),
  ]);
}

/** Empty when the run passed. */
export function problemsOf(size: Size, tally: Tally, findings: Readonly<Record<string, Finding>>): string[] {
  const tooFew = [...minimumsOf(size)].filter(([name, least]) => tally.of(name) < least);
  const wrong = Object.entries(findings).filter(([, found]) => found.lost + found.duplicated + found.foreign > 0);
  return [
    ...tooFew.map(([name, least]) => `${name}: ${tally.of(name)}, and ${least} are needed`),
    ...wrong.map(([sink]) => `${sink} differs from the input`),
  ];
}
