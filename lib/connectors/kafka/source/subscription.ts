import { MillraceError } from '../../../core/errors.ts';
import type { Cluster } from '../client/cluster.ts';
import { partitionKey, type TopicPartition } from '../client/request.ts';
import { byPartition, shortTopicId } from './offsets.ts';
import type { SourceOptions } from './options.ts';

export interface LivePartition extends TopicPartition {
  readonly topicId: string | undefined;
}

/** Which partitions a source reads: by `subscribe`, `subscribePattern` or `assign`. */
export class Subscription {
  readonly #topics: readonly string[] | undefined;
  readonly #pattern: RegExp | undefined;
  readonly #assigned: readonly TopicPartition[] | undefined;

  constructor({ subscribe, subscribePattern, assign }: SourceOptions) {
    this.#topics = subscribe ?? (assign && [...new Set(assign.map(({ topic }) => topic))]);
    this.#pattern = subscribePattern;
    this.#assigned = assign;
  }

  get isPattern(): boolean {
    return this.#pattern !== undefined;
  }

  includes({ topic, partition }: TopicPartition): boolean {
    if (this.#assigned) return this.#assigned.some((each) => each.topic === topic && each.partition === partition);
    return this.#topics?.includes(topic) ?? this.#pattern?.test(topic) ?? false;
  }

  /** The partitions that exist now, in order. */
  async discover(cluster: Cluster): Promise<LivePartition[]> {
    const topics = [...(await cluster.describeTopics(this.#topics ?? 'all')).values()];
    return topics
      .filter((topic) => !(topic.isInternal && this.isPattern))
      .flatMap((topic) =>
        topic.leaders.map((_, partition) => ({ topic: topic.name, partition, topicId: shortTopicId(topic) })),
      )
      .filter((partition) => this.includes(partition))
      .sort(byPartition);
  }

  /** Throws when the options name a topic or a partition that is not among `known`. */
  requireAll(known: readonly TopicPartition[]): void {
    const [topics, keys] = [new Set(known.map(({ topic }) => topic)), new Set(known.map(partitionKey))];
    const partition = this.#assigned?.find((each) => !keys.has(partitionKey(each)));
    const topic = this.#topics?.find((name) => !topics.has(name));
    if (partition === undefined && topic === undefined) return;
    const what = partition ? `partition ${partition.partition} of topic ${partition.topic}` : `topic ${topic}`;
    throw new MillraceError('SOURCE_FAILED', `kafka source: there is no ${what}. Check the name, or create it.`, {
      retryable: true,
    });
  }
}
