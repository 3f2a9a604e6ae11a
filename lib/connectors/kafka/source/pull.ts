import type { LaneContext, NextBatch, PlanContext, SeekTarget, SourceContext } from '../../../contracts/source.ts';
import type { Json } from '../../../core/json.ts';
import { settleAll } from '../../../core/settle.ts';
import type { Cluster } from '../client/cluster.ts';
import type { PartitionRange } from '../client/range-fetcher.ts';
import { EARLIEST, LATEST } from '../client/read-requests.ts';
import { describePartition, partitionKey, type TopicPartition } from '../client/request.ts';
import { locate, namedIn, type Start, seekStart } from './locate.ts';
import { type Position, type Positions, parsePartitionKey, readPositions, shardOf, writePositions } from './offsets.ts';
import { isRecreated, offsetsIn, type RangeReader } from './range-reader.ts';
import type { LivePartition, Subscription } from './subscription.ts';

/** A partition as the brokers have it now. */
interface Extent extends LivePartition {
  readonly first: number;
  /** The last stable offset: what is below it is committed or aborted. */
  readonly stable: number;
  /** The end of the log. Only asked for where the lane is past `stable`, and otherwise the same as that. */
  readonly end: number;
}

/** Chooses the batches of a source that reads from the brokers by itself. */
export class PullPlanner {
  readonly #subscription: Subscription;
  readonly #ranges: RangeReader;
  readonly #shards: number;
  readonly #reportedGone = new Set<string>();

  constructor(subscription: Subscription, ranges: RangeReader, shards: number) {
    this.#subscription = subscription;
    this.#ranges = ranges;
    this.#shards = shards;
  }

  /** A position for every partition of every shard. */
  locateAll(cluster: Cluster, start: Start, context: SourceContext, mustExist: boolean): Promise<Json> {
    return cluster.retrying(context.deadline, async () => {
      const live = await this.#subscription.discover(cluster);
      if (mustExist) this.#subscription.requireAll(live);
      namedIn(start, live);
      return writePositions(await locate(cluster, live, start));
    });
  }

  seek(cluster: Cluster, target: SeekTarget, current: Json, context: LaneContext): Promise<Json> {
    const start = seekStart(target);
    return cluster.retrying(context.deadline, async () => {
      const live = await this.#subscription.discover(cluster);
      const named = namedIn(start, live);
      const moved = live.filter((each) => this.#isOwn(each, context) && (named?.has(partitionKey(each)) ?? true));
      const kept = named ? this.#ownPositions(readPositions(current), context) : [];
      return writePositions(new Map([...kept, ...(await locate(cluster, moved, start))]));
    });
  }

  async next(cluster: Cluster, start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const stored = readPositions(start);
    const positions = this.#ownPositions(stored, context);
    const extents = await cluster.retrying(context.deadline, () => this.#survey(cluster, stored, context));
    let hasJumped = this.#noteVanished(positions, extents, context);
    const until = context.until === undefined ? undefined : readPositions(context.until);
    const backlog: PartitionRange[] = [];
    let beyondUntil = 0;
    for (const extent of extents) {
      const { topic, partition, topicId, stable } = extent;
      const position = positions.get(partitionKey(extent)) ?? { next: 0 };
      const from = this.#resumeAt(extent, position, context);
      hasJumped ||= from !== position.next || isRecreated(position.topicId, topicId);
      positions.set(partitionKey(extent), { next: from, topicId });
      const to = Math.max(from, until ? Math.min(stable, until.get(partitionKey(extent))?.next ?? 0) : stable);
      if (to > from) backlog.push({ topic, partition, from, to });
      beyondUntil += offsetsIn([{ topic, partition, from: to, to: stable }]);
    }
    // A jump over lost records is committed even with nothing to read, so that it is reported once.
    if (backlog.length === 0 && !hasJumped) return undefined;
    const batch = await this.#ranges.plan(cluster, backlog, positions, context);
    return { ...batch, lag: (batch.lag ?? 0) + beyondUntil };
  }

  async #survey(cluster: Cluster, stored: Positions, context: LaneContext): Promise<Extent[]> {
    const live = await this.#subscription.discover(cluster);
    // One that the checkpoint knows has been deleted, which is for failOnDataLoss to judge.
    this.#subscription.requireAll([...live, ...[...stored.keys()].map(parsePartitionKey)]);
    const own = live.filter((partition) => this.#isOwn(partition, context));
    const [firsts, stables] = await settleAll([cluster.offsetsAt(own, EARLIEST), cluster.offsetsAt(own, LATEST)]);
    const isAhead = (key: string): boolean => (stored.get(key)?.next ?? 0) > (stables?.get(key) ?? 0);
    const ahead = own.filter((partition) => isAhead(partitionKey(partition)));
    const ends = await cluster.offsetsAt(ahead, LATEST, 'uncommitted');
    return own.map((partition) => {
      const key = partitionKey(partition);
      const stable = stables?.get(key) ?? 0;
      return { ...partition, first: firsts?.get(key) ?? 0, stable, end: ends.get(key) ?? stable };
    });
  }

  /** Where to go on in a partition: at its position, unless records were lost and that is allowed. */
  #resumeAt(extent: Extent, { next, topicId }: Position, context: LaneContext): number {
    const place = describePartition(extent);
    if (isRecreated(topicId, extent.topicId)) {
      this.#ranges.reportLoss(`${place} was deleted and created again, with what it held from offset ${next}`, context);
      return extent.first;
    }
    if (next > extent.end) {
      const what = `${place} ends at offset ${extent.end}, before the checkpoint's ${next}: it was truncated or recreated`;
      this.#ranges.reportLoss(what, context);
      // In the same topic, all that is left has been read. Without an id to tell, it may all be new.
      return topicId !== undefined && topicId === extent.topicId ? extent.end : extent.first;
    }
    if (next < extent.first) this.#ranges.lossHandler(context)({ ...extent, from: next, to: extent.first }, 'deleted');
    return Math.max(next, extent.first);
  }

  /**
   * Reports partitions that are gone, and says whether that changed `positions`. Only a pattern's are dropped, as those
   * could pile up. The others stay, like those no longer subscribed, so that nothing is repeated if they come back.
   */
  #noteVanished(positions: Positions, extents: readonly Extent[], context: LaneContext): boolean {
    const live = new Set(extents.map(partitionKey));
    const countBefore = positions.size;
    for (const [key, { next }] of positions) {
      const partition = parsePartitionKey(key);
      if (live.has(key)) this.#reportedGone.delete(key);
      if (live.has(key) || this.#reportedGone.has(key) || !this.#subscription.includes(partition)) continue;
      const what = `${describePartition(partition)} was deleted, with what it held from offset ${next}`;
      this.#ranges.reportLoss(what, context);
      if (this.#subscription.isPattern) positions.delete(key);
      else this.#reportedGone.add(key);
    }
    return positions.size < countBefore;
  }

  #ownPositions(positions: Positions, context: LaneContext): Positions {
    return new Map([...positions].filter(([key]) => this.#isOwn(parsePartitionKey(key), context)));
  }

  #isOwn(partition: TopicPartition, { shard }: LaneContext): boolean {
    return shardOf(partition, this.#shards) === shard;
  }
}
