import type { SeekTarget } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import type { Cluster } from '../client/cluster.ts';
import { EARLIEST, LATEST } from '../client/read-requests.ts';
import { describePartition, partitionKey, type TopicPartition } from '../client/request.ts';
import { type Positions, readPositions } from './offsets.ts';
import { perPartition, type SourceOptions } from './options.ts';
import type { LivePartition } from './subscription.ts';

/** Where to read from. Offsets may be Spark's -1 and -2 for the two ends. */
export type Start =
  | { readonly offsets: number | ReadonlyMap<string, number> }
  | { readonly timesMs: number | ReadonlyMap<string, number>; readonly orLatest: boolean };

export function startOf(options: SourceOptions): Start {
  const timesMs = options.startingTimestamp ?? options.startingOffsetsByTimestamp;
  if (timesMs === undefined) return { offsets: options.startingOffsets ?? LATEST };
  return { timesMs, orLatest: options.startingOffsetsByTimestampStrategy === 'latest' };
}

export function seekStart(target: SeekTarget): Start {
  if (target.to === 'time') return { timesMs: target.atMs, orLatest: true };
  if (target.to === 'offsets') return { offsets: givenOffsets(target.offsets) };
  return { offsets: target.to === 'earliest' ? EARLIEST : LATEST };
}

/** Takes Spark's form, or an offset as the checkpoint shows it. */
export function givenOffsets(offsets: Extract<SeekTarget, { to: 'offsets' }>['offsets']): Map<string, number> {
  const result = perPartition.safeParse(offsets);
  if (result.success) return result.data;
  if (isRecord(offsets) && Object.values(offsets).every((value) => isRecord(value) && 'next' in value)) {
    return new Map([...readPositions(offsets)].map(([key, { next }]) => [key, next]));
  }
  throw invalid('write offsets as {"orders": {"0": 23, "1": -2}}, where -2 is earliest and -1 latest.');
}

/** The partitions that `start` names, or undefined when it stands for all. Each must exist. */
export function namedIn(start: Start, live: readonly TopicPartition[]): ReadonlySet<string> | undefined {
  const given = 'offsets' in start ? start.offsets : start.timesMs;
  if (typeof given === 'number') return undefined;
  const keys = new Set(live.map(partitionKey));
  const stray = [...given.keys()].find((key) => !keys.has(key));
  if (stray) throw invalid(`a start is given for ${stray}, which is not a partition that this source reads.`);
  return new Set(given.keys());
}

/** Turns a start into a position for each of the partitions. */
export async function locate(cluster: Cluster, partitions: readonly LivePartition[], start: Start): Promise<Positions> {
  const given = 'offsets' in start ? start.offsets : start.timesMs;
  const givenFor = (partition: TopicPartition): number => {
    const value = typeof given === 'number' ? given : given.get(partitionKey(partition));
    if (value !== undefined) return value;
    throw invalid(`no start is given for ${describePartition(partition)}. Name every partition; -1 stands for latest.`);
  };
  const asked = 'offsets' in start ? partitions.filter((partition) => givenFor(partition) < 0) : partitions;
  const found = await cluster.offsetsAt(asked, givenFor);
  const unmatched = asked.filter((partition) => (found.get(partitionKey(partition)) ?? -1) < 0);
  if (unmatched[0] && 'timesMs' in start && !start.orLatest) {
    throw invalid(
      `${describePartition(unmatched[0])} has no record from the starting time on. Choose an earlier time, or set ` +
        'startingOffsetsByTimestampStrategy to latest.',
    );
  }
  const ends = await cluster.offsetsAt(unmatched, LATEST);
  return new Map(
    partitions.map((partition) => {
      const key = partitionKey(partition);
      return [key, { next: ends.get(key) ?? found.get(key) ?? givenFor(partition), topicId: partition.topicId }];
    }),
  );
}

function invalid(problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `kafka source: ${problem}`);
}
