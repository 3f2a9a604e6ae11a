import type {
  BatchBuilder,
  LaneContext,
  NextBatch,
  OffsetRange,
  PlanContext,
  SeekTarget,
  Source,
  SourceContext,
} from '../../../contracts/source.ts';
import type { Json } from '../../../core/json.ts';
import type { Schema } from '../../../core/schema.ts';
import type { Cluster } from '../client/cluster.ts';
import { reported } from '../client/errors.ts';
import { LATEST } from '../client/read-requests.ts';
import { clusterOpener } from '../connection-options.ts';
import { startOf } from './locate.ts';
import { mergePositions } from './offsets.ts';
import { parseSourceOptions, type SourceOptions } from './options.ts';
import { PullPlanner } from './pull.ts';
import { PushPlanner } from './push.ts';
import { isOnBrokers, RangeReader } from './range-reader.ts';
import { RecordLoader } from './record-loader.ts';
import { StagedRecords } from './staged-records.ts';
import { Subscription } from './subscription.ts';

const OWNER = 'kafka source';

export class KafkaSource implements Source {
  readonly format = 'kafka';
  readonly delivery: 'pull' | 'push';
  readonly shards: number;
  readonly #options: SourceOptions;
  readonly #openCluster: (context: SourceContext) => Cluster;
  readonly #loader: RecordLoader;
  readonly #ranges: RangeReader;
  readonly #staged = new StagedRecords();
  readonly #pull: PullPlanner;
  readonly #push: PushPlanner;
  #cluster: Cluster | undefined;

  constructor(given: unknown) {
    const options = parseSourceOptions(given);
    const subscription = new Subscription(options);
    this.delivery = options.delivery;
    this.shards = options.shards ?? 1;
    this.#options = options;
    this.#openCluster = clusterOpener(OWNER, options);
    this.#loader = new RecordLoader(options);
    this.#ranges = new RangeReader(options);
    this.#pull = new PullPlanner(subscription, this.#ranges, this.shards);
    this.#push = new PushPlanner(subscription, this.#ranges, this.#staged);
  }

  schema(): Schema {
    return this.#loader.schema;
  }

  async initialOffset(context: SourceContext): Promise<Json> {
    if (this.delivery === 'push') return {};
    return this.#ask(context, (cluster) => this.#pull.locateAll(cluster, startOf(this.#options), context, true));
  }

  latestOffset(start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    if (this.delivery === 'pull') return this.#ask(context, (cluster) => this.#pull.next(cluster, start, context));
    if (!this.#options.readCommitted) return this.#push.nextFromEvent(start, context);
    return this.#ask(context, (cluster) => this.#push.nextFromBrokers(cluster, start, context));
  }

  /** Goes by how the batch was planned, which may have been under other options. */
  async read(range: OffsetRange, into: BatchBuilder, context: LaneContext): Promise<void> {
    if (!isOnBrokers(range)) return this.#loader.load(await this.#staged.get(range, context), into, context);
    const ranges = await this.#ask(context, (cluster) => this.#ranges.read(cluster, range, context));
    return this.#loader.loadRanges(ranges, into, context);
  }

  async availableNow(context: SourceContext): Promise<Json> {
    if (this.delivery === 'push') return {};
    return this.#ask(context, (cluster) => this.#pull.locateAll(cluster, { offsets: LATEST }, context, false));
  }

  async seek(target: SeekTarget, current: Json, context: LaneContext): Promise<Json> {
    if (this.delivery === 'push') return this.#push.seek(target, current);
    return this.#ask(context, (cluster) => this.#pull.seek(cluster, target, current, context));
  }

  mergeOffsets(initial: Json, lanes: readonly Json[]): Json {
    return mergePositions(initial, lanes);
  }

  async stop(): Promise<void> {
    const cluster = this.#cluster;
    this.#cluster = undefined;
    this.#ranges.forget();
    await cluster?.close();
  }

  #ask<T>(context: SourceContext, work: (cluster: Cluster) => Promise<T>): Promise<T> {
    const cluster = this.#cluster ?? this.#openCluster(context);
    this.#cluster = cluster;
    return reported(OWNER, 'SOURCE_FAILED', () => work(cluster));
  }
}
