/** One query and its input, as plain data that both engines read. */
export interface Case {
  readonly seed: number;
  readonly shape: string;
  readonly mode: 'append' | 'update' | 'complete';
  readonly steps: readonly CaseStep[];
  /** Whether a batch with no data may run after each batch. Otherwise all input waits from the start. */
  readonly pauses: boolean;
  readonly batches: readonly (readonly InputRow[])[];
}

export type CaseStep =
  | { readonly op: 'withWatermark'; readonly delay: string }
  | { readonly op: 'dropDuplicates' | 'dropDuplicatesWithinWatermark'; readonly columns: readonly string[] }
  | {
      readonly op: 'aggregate';
      readonly groupBy: readonly string[];
      readonly window?: CaseWindow;
      readonly agg: Readonly<Record<string, string>>;
    };

export type CaseWindow =
  | { readonly column: string; readonly duration: string; readonly slide: string; readonly startTime: string }
  | { readonly column: string; readonly gap: string };

/** The columns of `COLUMNS`, with `ts` in microseconds, and BIGINT and DECIMAL as text. */
export type InputRow = readonly [
  ts: number | null,
  k: string | null,
  g: number | null,
  n: number | null,
  big: string | null,
  price: string | null,
  x: number | null,
];

export const COLUMNS = 'ts TIMESTAMP, k STRING, g INT, n INT, big BIGINT, price DECIMAL(20,3), x DOUBLE';

const AGGREGATES = [
  ...['count(n)', 'count(*) FILTER (WHERE n > 0)', 'sum(n)', 'sum(big)', 'sum(price)', 'sum(x)', 'sum(n * 60)'],
  ...['avg(n)', 'avg(big)', 'avg(price)', 'avg(x)', 'min(k)', 'min(price)', 'min(ts)', 'max(big)', 'max(x)'],
  ...['max(n) - min(n)', 'first(n)', 'first(k, true)', 'last(k)', 'last(price, true)', 'collect_list(k)'],
  ...['collect_list(big)', 'collect_set(g)', 'collect_set(k)', 'stddev(x)', 'stddev_pop(n)', 'variance(n)'],
  'var_pop(price)',
];

/** Draws from a seed, by a 32-bit linear congruence. */
class Chance {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1);
  }

  below(bound: number): number {
    this.#state = Math.imul(this.#state, 1_664_525) + 1_013_904_223;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * bound);
  }

  pick<T>(...choices: readonly [T, ...T[]]): T {
    const choice = choices[this.below(choices.length)];
    return choice === undefined ? choices[0] : choice;
  }

  orNull<T>(value: T): T | null {
    return this.below(8) === 0 ? null : value;
  }
}

const watermark = (chance: Chance): CaseStep => ({ op: 'withWatermark', delay: `${chance.pick(0, 3, 10)} seconds` });

function aggregate(chance: Chance, groupBy: readonly string[], window?: CaseWindow): CaseStep {
  const chosen = AGGREGATES.filter(() => chance.below(6) === 0);
  const agg = Object.fromEntries(['count(*)', ...chosen].map((sql, at) => [`a${at}`, sql]));
  return { op: 'aggregate', groupBy, window, agg };
}

function windowed(chance: Chance, durationSeconds: number, slideSeconds: number): CaseStep {
  const [duration, slide] = [`${durationSeconds} seconds`, `${slideSeconds} seconds`];
  const window = { column: 'ts', duration, slide, startTime: `${chance.pick(0, 0, 1, -2)} seconds` };
  return aggregate(chance, chance.pick<string[]>([], ['k'], ['k', 'g']), window);
}

const tumbling = (chance: Chance): CaseStep => chance.pick(windowed(chance, 5, 5), windowed(chance, 10, 10));
const sliding = (chance: Chance): CaseStep => windowed(chance, 10, chance.pick(3, 5));
const session = (chance: Chance): CaseStep =>
  aggregate(chance, chance.pick(['k'], ['g']), { column: 'ts', gap: `${chance.pick(2, 5, 8)} seconds` });
const keyed = (chance: Chance): CaseStep => aggregate(chance, chance.pick(['k'], ['k', 'g']));
const global = (chance: Chance): CaseStep => aggregate(chance, []);
const byTime = (chance: Chance): CaseStep => aggregate(chance, chance.pick(['ts'], ['g', 'ts']));
const distinct = (chance: Chance): CaseStep => ({ op: 'dropDuplicates', columns: chance.pick(['k', 'g'], ['n'], []) });
const distinctInTime = (): CaseStep => ({ op: 'dropDuplicates', columns: ['g', 'ts'] });
const within = (chance: Chance): CaseStep => ({
  op: 'dropDuplicatesWithinWatermark',
  columns: chance.pick(['k'], ['k', 'g']),
});
const rollUp = (): CaseStep => ({
  op: 'aggregate',
  groupBy: [],
  window: { column: 'window', duration: '20 seconds', slide: '20 seconds', startTime: '0 seconds' },
  agg: { total: 'sum(a0)', groups: 'count(*)' },
});

type Shape = readonly [name: string, modes: readonly Case['mode'][], ...steps: ((chance: Chance) => CaseStep)[]];

const SHAPES: readonly Shape[] = [
  ['tumbling', ['append', 'update', 'complete'], watermark, tumbling],
  ['sliding', ['append', 'update', 'complete'], watermark, sliding],
  ['session', ['append', 'complete'], watermark, session],
  ['session, no watermark', ['complete'], session],
  ['sliding, no watermark', ['update'], sliding],
  ['keyed', ['update', 'complete'], keyed],
  ['keyed, unused watermark', ['update'], watermark, keyed],
  ['global', ['update', 'complete'], global],
  ['keyed by time', ['append', 'update'], watermark, byTime],
  ['distinct', ['append'], distinct],
  ['distinct, watermark', ['append'], watermark, distinct],
  ['distinct by time', ['update'], watermark, distinctInTime],
  ['within watermark', ['append', 'update'], watermark, within],
  ['distinct, then tumbling', ['append', 'complete'], watermark, distinctInTime, tumbling],
  ['within, then sliding', ['update'], watermark, within, sliding],
  ['tumbling, then rolled up', ['append'], watermark, tumbling, rollUp],
];

const KINDS = SHAPES.flatMap(([shape, modes, ...steps]) => modes.map((mode) => ({ shape, mode, steps })));

/** Seeds below this cover each shape in each of its modes once. */
export const KIND_COUNT = KINDS.length;

export function caseOf(seed: number): Case {
  const chance = new Chance(seed);
  const kind = KINDS[seed % KIND_COUNT];
  if (!kind) throw new RangeError(`A seed is a whole number from 0, not ${seed}.`);
  const originSeconds = chance.pick(5, 1_700_000_000);
  const batches = Array.from({ length: 4 }, (_, batch) =>
    Array.from({ length: 3 + chance.below(8) }, () => rowOf(chance, originSeconds + batch * 8)),
  );
  return { ...kind, seed, steps: kind.steps.map((step) => step(chance)), pauses: chance.pick(true, false), batches };
}

/** Most times are whole seconds, so that they often fall on a window's edge or on the watermark. */
function rowOf(chance: Chance, nowSeconds: number): InputRow {
  const seconds = nowSeconds + chance.below(12) - chance.pick(0, 0, 8, 20);
  const sign = chance.pick('', '', '-');
  return [
    chance.orNull(seconds * 1e6 + chance.pick(0, 0, 0, 0, 1, 999_999)),
    chance.orNull(chance.pick('a', 'a', 'A', 'é', '')),
    chance.orNull(chance.below(2)),
    chance.orNull(chance.below(20) - 5),
    chance.orNull(`${sign}${9_007_199_254_740_993n + BigInt(chance.below(1e9)) * 10_000_001n}`),
    chance.orNull(`${sign}${1 + chance.below(1e9)}${chance.below(1e7)}.${chance.below(1000)}`),
    chance.orNull((chance.below(2e6) - 1e6) / 1000),
  ];
}
