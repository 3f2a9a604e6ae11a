import { createHash } from 'node:crypto';

export const WORKERS = 4;
export const PARTITIONS = 8;

export interface Size {
  /** The least. More are sent when a lane would otherwise run dry before the faults end. */
  readonly records: number;
  readonly batchRecords: number;
  readonly killsInBatch: number;
  readonly killsAnywhere: number;
  readonly freezes: number;
  readonly cuts: number;
  /** Of the broker, and as many of the database. */
  readonly restarts: number;
  readonly limitMinutes: number;
}

export const SIZES: Readonly<Record<'full' | 'short', Size>> = {
  full: {
    ...{ records: 1_000_000, batchRecords: 2000, limitMinutes: 30 },
    ...{ killsInBatch: 200, killsAnywhere: 20, freezes: 20, cuts: 90, restarts: 3 },
  },
  short: {
    ...{ records: 20_000, batchRecords: 500, limitMinutes: 10 },
    ...{ killsInBatch: 6, killsAnywhere: 1, freezes: 2, cuts: 6, restarts: 1 },
  },
};

export const CUT_POINTS = [
  'MySQL COMMIT',
  'Kafka EndTxn',
  'DynamoDB commit',
  'S3 head PUT',
  'Kafka TxnOffsetCommit',
  'Kafka Produce',
] as const;
export const CUT_KINDS = ['reply lost', 'request lost', 'request late'] as const;

export interface Cut {
  readonly point: (typeof CUT_POINTS)[number];
  readonly kind: (typeof CUT_KINDS)[number];
}

export type Fault =
  | { readonly type: 'kill'; readonly isAimed: boolean }
  | { readonly type: 'freeze'; readonly hasDeadline: boolean }
  | { readonly type: 'cut'; readonly cut: Cut }
  | { readonly type: 'restart'; readonly server: 'broker' | 'database' };

/** Numbers from 0 up to 1, which the seed and the user's name fix. */
export function chanceFor(seed: number, user: string): () => number {
  let drawn = 0;
  return () => createHash('sha256').update(`${seed} ${user} ${drawn++}`).digest().readUInt32BE() / 2 ** 32;
}

/** Every fault of a run, shuffled. */
export function faultsOf(size: Size, chance: () => number): Fault[] {
  const times = (count: number, fault: (at: number) => Fault): Fault[] =>
    Array.from({ length: count }, (_, at) => fault(at));
  // The first six hold every point and every kind.
  const cuts = CUT_KINDS.flatMap((_, round) =>
    CUT_POINTS.flatMap((point, at) =>
      CUT_KINDS.filter((_, kind) => kind === (round + at) % CUT_KINDS.length).map((kind) => ({ point, kind })),
    ),
  );
  const faults = [
    ...times(size.killsInBatch + size.killsAnywhere, (at) => ({ type: 'kill', isAimed: at < size.killsInBatch })),
    ...times(size.freezes, (at) => ({ type: 'freeze', hasDeadline: at % 2 === 0 })),
    ...times(size.restarts * 2, (at) => ({ type: 'restart', server: at % 2 === 0 ? 'broker' : 'database' })),
    ...Array.from({ length: size.cuts }, () => cuts)
      .flat()
      .slice(0, size.cuts)
      .map((cut): Fault => ({ type: 'cut', cut })),
  ];
  return faults
    .map((fault) => ({ fault, rank: chance() }))
    .sort((left, right) => left.rank - right.rank)
    .map(({ fault }) => fault);
}
