import * as z from 'zod';
import type { LaneContext, NextBatch, OffsetRange } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Json } from '../../../core/json.ts';
import { storedFormat } from '../../../core/stored.ts';
import type { Cluster } from '../client/cluster.ts';
import { type FetchedRange, fetchRanges, type LossHandler, type PartitionRange } from '../client/range-fetcher.ts';
import { describePartition, partitionKey } from '../client/request.ts';
import { type Positions, parsePartitionKey, readPositions, shortTopicId, writePositions } from './offsets.ts';
import type { SourceOptions } from './options.ts';

const DEFAULT_MAX_OFFSETS = 250_000;
const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;

/** Where each partition that has records in the batch starts, in the batch's order. The end offset has the rest. */
const rangesFormat = storedFormat('Kafka batch', 1, z.object({ from: z.array(z.tuple([z.string(), z.int()])) }));

/** Cuts batches out of a backlog on the brokers, and reads them. */
export class RangeReader {
  readonly #options: SourceOptions;
  /** By lane: the records of the batch that was planned last. */
  readonly #planned = new Map<string, { readonly identity: string; readonly ranges: FetchedRange[] }>();

  constructor(options: SourceOptions) {
    this.#options = options;
  }

  /**
   * Plans a batch from the start of each backlog, and moves `positions` to its end. It fetches the records now, since
   * only they can tell how many fit in memory, and keeps them for `read`.
   */
  async plan(
    cluster: Cluster,
    backlog: readonly PartitionRange[],
    positions: Positions,
    context: LaneContext,
  ): Promise<NextBatch> {
    this.#planned.delete(context.lane);
    const { maxOffsetsPerTrigger = DEFAULT_MAX_OFFSETS, maxBytesPerTrigger = DEFAULT_MAX_BYTES } = this.#options;
    const total = offsetsIn(backlog);
    const shares = backlog.map((range) => {
      const size = range.to - range.from;
      // Spark's rule: rounded down, but no partition starves.
      const count = Math.min(size, Math.max(1, Math.floor((maxOffsetsPerTrigger * size) / total)));
      return { ...range, to: range.from + count, maxBytes: (maxBytesPerTrigger * size) / total };
    });
    const ranges = await fetchRanges(cluster, shares, this.lossHandler(context), context.deadline);
    for (const range of ranges) {
      positions.set(partitionKey(range), { ...positions.get(partitionKey(range)), next: range.to });
    }
    const end = writePositions(positions);
    const detail = rangesFormat.write({ from: ranges.map((range) => [partitionKey(range), range.from]) });
    this.#planned.set(context.lane, { identity: identityOf(rangesOf(end, detail)), ranges });
    const left = Math.max(0, total - offsetsIn(ranges));
    return { end, detail, more: left > 0, lag: left };
  }

  async read(cluster: Cluster, { end, detail }: OffsetRange, context: LaneContext): Promise<FetchedRange[]> {
    const wanted = rangesOf(end, detail);
    const planned = this.#planned.get(context.lane);
    this.#planned.delete(context.lane);
    if (planned?.identity === identityOf(wanted)) return planned.ranges;
    if (wanted.length === 0) return [];
    const names = [...new Set(wanted.map(({ topic }) => topic))];
    const topics = await cluster.retrying(context.deadline, () => cluster.describeTopics(names));
    const intact = wanted.filter((range) => {
      const topic = topics.get(range.topic);
      if (topic && !isRecreated(range.topicId, shortTopicId(topic)) && range.partition < topic.leaders.length)
        return true;
      this.reportLoss(`${describeRange(range)} were planned, and the topic has been deleted since`, context);
      return false;
    });
    const unbounded = intact.map((range) => ({ ...range, maxBytes: Number.POSITIVE_INFINITY }));
    return fetchRanges(cluster, unbounded, this.lossHandler(context), context.deadline);
  }

  lossHandler(context: LaneContext): LossHandler {
    return (range, cause) => {
      const fate = cause === 'deleted' ? 'were deleted before they were read' : 'were cut off the end of the log';
      this.reportLoss(`${describeRange(range)} ${fate}`, context);
    };
  }

  /** Throws, or with `failOnDataLoss: false` warns. */
  reportLoss(what: string, context: LaneContext): void {
    if (this.#options.failOnDataLoss === false) {
      context.warn(`kafka source: ${what}. Going on, since failOnDataLoss is false.`);
      return;
    }
    throw new MillraceError(
      'DATA_LOSS',
      `kafka source: ${what}. To go on and accept the loss, run "millrace reset" or set failOnDataLoss to false.`,
    );
  }

  forget(): void {
    this.#planned.clear();
  }
}

export function isRecreated(storedId: string | undefined, currentId: string | undefined): boolean {
  return storedId !== undefined && currentId !== undefined && storedId !== currentId;
}

export function offsetsIn(ranges: readonly PartitionRange[]): number {
  return ranges.reduce((sum, { from, to }) => sum + Math.max(0, to - from), 0);
}

/** Whether a batch was planned here, and not from an event's own records. */
export function isOnBrokers({ detail }: OffsetRange): boolean {
  return typeof detail === 'object' && detail !== null && 'from' in detail;
}

function rangesOf(end: Json, detail: Json | undefined): (PartitionRange & { readonly topicId: string | undefined })[] {
  const positions = readPositions(end);
  return rangesFormat.read(detail, 'The planned batch').from.map(([key, from]) => {
    const { next = from, topicId } = positions.get(key) ?? {};
    return { ...parsePartitionKey(key), from, to: next, topicId };
  });
}

function identityOf(ranges: readonly PartitionRange[]): string {
  return JSON.stringify(ranges);
}

function describeRange(range: PartitionRange): string {
  return `${describePartition(range)}, offsets ${range.from} to ${range.to - 1}`;
}
