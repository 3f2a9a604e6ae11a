import type { LaneContext, NextBatch, PlanContext, PushedRecord, SeekTarget } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Json } from '../../../core/json.ts';
import type { Cluster } from '../client/cluster.ts';
import type { PartitionRange } from '../client/range-fetcher.ts';
import { EARLIEST, LATEST } from '../client/read-requests.ts';
import { describePartition, groupBy, partitionKey, type TopicPartition } from '../client/request.ts';
import { advanced, objectionTo } from './evidence.ts';
import { givenOffsets } from './locate.ts';
import { byPartition, type Position, type Positions, readPositions, shortTopicId, writePositions } from './offsets.ts';
import { isRecreated, type RangeReader } from './range-reader.ts';
import type { StagedRecords } from './staged-records.ts';
import type { Subscription } from './subscription.ts';

/** One partition's part of an event, in order. */
interface Delivery extends PartitionRange {
  readonly records: readonly PushedRecord[];
}

const STABLE_POLL_MS = 100;
const MAX_STABLE_WAIT_MS = 10_000;

const RESET_GROUP =
  "To read records again, disable the trigger, move its consumer group's offsets with kafka-consumer-groups, " +
  'reset this lane with an offset of -2 for each partition moved, and enable the trigger.';

/** Chooses the batches of a source that a Kafka trigger feeds. */
export class PushPlanner {
  readonly #subscription: Subscription;
  readonly #ranges: RangeReader;
  readonly #staged: StagedRecords;

  constructor(subscription: Subscription, ranges: RangeReader, staged: StagedRecords) {
    this.#subscription = subscription;
    this.#ranges = ranges;
    this.#staged = staged;
  }

  /** Makes a batch of the event's records that are not committed yet. */
  async nextFromEvent(start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const positions = readPositions(start);
    const deliveries = this.#deliveries(context.pushed);
    for (const delivery of deliveries) checkDuplicates(delivery, positions);
    const fresh = deliveries.flatMap(({ records, ...partition }) => {
      const position = startedAt(positions, partition);
      positions.set(partitionKey(partition), advanced(position, records, context.clock.nowMs()));
      return records.filter(({ offset }) => offset >= (position?.next ?? 0));
    });
    if (fresh.length === 0) return undefined;
    return { end: writePositions(positions), detail: await this.#staged.put(fresh, context) };
  }

  /** Takes only the end offsets from the event, and the committed records up to them from the brokers. */
  async nextFromBrokers(cluster: Cluster, start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const positions = readPositions(start);
    const deliveries = this.#deliveries(context.pushed);
    if (deliveries.length === 0) return undefined;
    const names = [...new Set(deliveries.map(({ topic }) => topic))];
    const topics = await cluster.retrying(context.deadline, () => cluster.describeTopics(names));
    const wanted = deliveries.flatMap((delivery): PartitionRange[] => {
      const { topic, partition, to } = delivery;
      const topicId = shortTopicId(topics.get(topic));
      const from = this.#resumeAt(delivery, topicId, positions, context);
      return to > from ? [{ topic, partition, from, to }] : [];
    });
    if (wanted.length === 0) return undefined;
    const stable = await stableParts(cluster, wanted, context);
    const batch = await this.#ranges.plan(cluster, stable, positions, context);
    return { ...batch, more: wanted.some((range) => (positions.get(partitionKey(range))?.next ?? 0) < range.to) };
  }

  /** Also brings the partition's entry in `positions` up to date, except for its next offset. */
  #resumeAt(delivery: Delivery, topicId: string | undefined, positions: Positions, context: LaneContext): number {
    const key = partitionKey(delivery);
    const stored = positions.get(key);
    if (stored && isRecreated(stored.topicId, topicId)) {
      const what = `${describePartition(delivery)} was deleted and created again after offset ${stored.next - 1}`;
      this.#ranges.reportLoss(what, context);
      positions.delete(key);
    }
    checkDuplicates(delivery, positions);
    const position = startedAt(positions, delivery);
    const next = position?.next ?? delivery.from;
    const first = position ? (position.evidence?.first ?? 0) : next;
    // The id tells of a recreated topic for certain. The brokers may also give records that no event held, with any time.
    const known = Math.max(position?.evidence?.newestMs ?? 0, context.clock.nowMs());
    const seen = delivery.records.reduce((newestMs, { timestampMs }) => Math.max(newestMs, timestampMs), known);
    positions.set(key, { next, topicId, evidence: { newestMs: seen, first, gaps: position?.evidence?.gaps ?? [] } });
    return next;
  }

  /** A trigger decides what is delivered, so a lane can only be told to skip more, or to take whatever comes next. */
  seek(target: SeekTarget, current: Json): Json {
    if (target.to !== 'offsets') {
      throw cannotSeek(`it cannot be reset to ${target.to === 'time' ? 'a time' : target.to}`);
    }
    const positions = readPositions(current);
    for (const [key, next] of givenOffsets(target.offsets)) {
      const position = positions.get(key);
      if (next === LATEST) throw cannotSeek('it cannot be reset to latest (-1)');
      if (next === EARLIEST || next === 0) positions.set(key, { next: 0 });
      else if (next < (position?.next ?? 0)) throw cannotSeek(`${key} cannot go back to offset ${next}`);
      else positions.set(key, { next });
    }
    return writePositions(positions);
  }

  #deliveries(pushed: readonly PushedRecord[]): Delivery[] {
    const deliveries = [...groupBy(pushed, partitionKey).values()].flatMap((received): Delivery[] => {
      const sorted = received.sort((left, right) => left.offset - right.offset);
      const records = sorted.filter(({ offset }, at) => offset !== sorted[at - 1]?.offset);
      const [head, last] = [records[0], records.at(-1)];
      if (!head || !last) return [];
      if (!this.#subscription.includes(head)) throw notSubscribed(head);
      return [{ topic: head.topic, partition: head.partition, from: head.offset, to: last.offset + 1, records }];
    });
    return deliveries.sort(byPartition);
  }
}

/** Undefined for a partition that starts wherever the trigger does: a new one, or one that was reset to 0. */
function startedAt(positions: Positions, partition: TopicPartition): Position | undefined {
  const position = positions.get(partitionKey(partition));
  return position?.next === 0 && position.topicId === undefined ? undefined : position;
}

function checkDuplicates({ records, ...partition }: Delivery, positions: Positions): void {
  const position = positions.get(partitionKey(partition));
  if (!position) return;
  for (const record of records) {
    if (record.offset >= position.next) return;
    const objection = objectionTo(record, position);
    if (objection === undefined) continue;
    const offsets = JSON.stringify({ [partition.topic]: { [partition.partition]: EARLIEST } });
    throw new MillraceError(
      'SOURCE_CHANGED',
      `kafka source: ${describePartition(partition)}, offset ${record.offset} is below the committed offset ` +
        `${position.next}, but is no duplicate: ${objection}. The topic was recreated, or the trigger delivers out of ` +
        `order. To take all that it delivers from now on as new, run "millrace reset" with the offsets ${offsets}.`,
    );
  }
}

/** Cuts ranges at the last stable offset, waiting a while for one that has something below it. */
async function stableParts(
  cluster: Cluster,
  wanted: readonly PartitionRange[],
  { clock, deadline }: LaneContext,
): Promise<PartitionRange[]> {
  const giveUpAtMs = clock.nowMs() + Math.min(MAX_STABLE_WAIT_MS, deadline.remainingMs() / 2);
  for (;;) {
    const ends = await cluster.retrying(deadline, () => cluster.offsetsAt(wanted, LATEST));
    const cut = wanted.map((range) => ({ ...range, to: Math.min(range.to, ends.get(partitionKey(range)) ?? 0) }));
    const stable = cut.filter(({ from, to }) => to > from);
    if (stable.length > 0) return stable;
    if (clock.nowMs() >= giveUpAtMs) {
      const places = wanted.map((range) => `${describePartition(range)}, offset ${range.from}`).join('; ');
      throw new MillraceError(
        'SOURCE_FAILED',
        `kafka source: ${places} is not stable yet: a transaction is still open there. The event will be retried. ` +
          "If this outlasts the producer's transaction timeout, check that brokers names the trigger's cluster.",
        { retryable: true },
      );
    }
    await clock.sleep(STABLE_POLL_MS, deadline.signal);
  }
}

function notSubscribed(partition: TopicPartition): MillraceError {
  return new MillraceError(
    'INVALID_EVENT',
    `kafka source: the event holds records of ${describePartition(partition)}, which this source does not read. ` +
      "Add it to the source's options, or correct the trigger.",
  );
}

function cannotSeek(problem: string): MillraceError {
  return new MillraceError(
    'INVALID_OPTION',
    `kafka source: the trigger decides where a pushed source reads, so ${problem}. To skip records, reset to later ` +
      `offsets, such as {"orders": {"0": 500}}. ${RESET_GROUP}`,
  );
}
