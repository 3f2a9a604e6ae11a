import { systemClock } from '../../../core/clock.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Cluster } from '../client/cluster.ts';
import type { TopicMetadata } from '../client/read-requests.ts';
import type { MessageChunk } from './accumulator.ts';

/** A broker that creates topics on first use calls one unknown until it is ready. */
const CREATION_WAITS_MS = [50, 100, 200, 400, 800];

/** Looks topics up. With `mayCreate`, brokers that are set to create missing topics do so, as for any producer. */
export async function requireTopics(
  cluster: Cluster,
  names: readonly string[],
  mayCreate: boolean,
  deadline: Deadline,
): Promise<Map<string, TopicMetadata>> {
  for (let attempt = 0; ; attempt++) {
    const topics = await cluster.retrying(deadline, () => cluster.knownTopics(names, mayCreate));
    const missing = names.find((name) => !topics.has(name));
    if (missing === undefined) return topics;
    const waitMs = mayCreate ? CREATION_WAITS_MS[attempt] : undefined;
    if (waitMs === undefined) {
      const message = `kafka sink: there is no topic ${missing}. Check the name, or create it.`;
      throw new MillraceError('SINK_FAILED', message, { retryable: true });
    }
    await systemClock.sleep(waitMs);
  }
}

/** For one batch: gives the partition count of the messages' topics. A key then has one partition all through it. */
export function partitionCounts(
  cluster: Cluster,
  deadline: Deadline,
): (highest: MessageChunk['highestPartitions']) => Promise<ReadonlyMap<string, number>> {
  const counts = new Map<string, number>();
  const confirmed = new Set<string>();
  const note = (topics: ReadonlyMap<string, TopicMetadata>): void => {
    for (const [name, { leaders }] of topics) counts.set(name, leaders.length);
  };
  return async (highest) => {
    const unknown = [...highest.keys()].filter((topic) => !counts.has(topic));
    if (unknown.length > 0) note(await requireTopics(cluster, unknown, true, deadline));
    // A row is refused for naming a partition only once the brokers have confirmed that there is no such one.
    const doubtful = [...highest]
      .filter(([topic, partition]) => partition >= (counts.get(topic) ?? 0) && !confirmed.has(topic))
      .map(([topic]) => topic);
    if (doubtful.length > 0) note(await cluster.retrying(deadline, () => cluster.describeTopics(doubtful)));
    for (const topic of doubtful) confirmed.add(topic);
    return counts;
  };
}
