import { systemClock } from '../../core/clock.ts';

const POLL_MS = 50;
const MAX_POLLS = 100;

/** One rule of a contract. Give it to any runner: `for (const { name, run } of cases) test(name, run)`. */
export interface ConformanceCase {
  readonly name: string;
  /** Rejects when the connector breaks the rule. */
  run(): Promise<void>;
}

export interface Fixture {
  /** Called when the case has ended, however it did. */
  tearDown?(): unknown;
}

/** Makes the fixture for one case, on a target that is new and empty. */
export type SetUp<Made> = () => Made | Promise<Made>;

export type Rules<Trial> = Readonly<Record<string, (trial: Trial) => Promise<void>>>;

export function casesOf<Made extends Fixture, Trial>(
  rules: Rules<Trial>,
  setUp: SetUp<Made>,
  begin: (fixture: Made) => Trial,
  end?: (trial: Trial) => Promise<void>,
): ConformanceCase[] {
  return Object.entries(rules).map(([name, rule]) => ({
    name,
    async run() {
      const fixture = await setUp();
      try {
        const trial = begin(fixture);
        await rule(trial).finally(() => end?.(trial));
      } finally {
        await fixture.tearDown?.();
      }
    },
  }));
}

/** Some systems show a write a moment after they acknowledge it. Gives up quietly, for the caller to say what is amiss. */
export async function pollUntil(isDone: () => Promise<boolean>): Promise<void> {
  for (let polls = 0; polls < MAX_POLLS && !(await isDone()); polls++) await systemClock.sleep(POLL_MS);
}

export function numbers(from: number, count: number): number[] {
  return Array.from({ length: count }, (_, at) => from + at);
}
