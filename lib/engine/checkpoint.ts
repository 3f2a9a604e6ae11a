import type { CheckpointStore } from '../contracts/checkpoint-store.ts';
import type { Runtime } from '../contracts/environment.ts';
import type { ObjectStore } from '../contracts/object-store.ts';
import { MillraceError } from '../core/errors.ts';
import type { QuerySettings } from './query-plan.ts';
import { firstRecord, isInUse, type LaneRecord, laneFormat, type QueryRecord, queryFormat } from './records.ts';

const QUERY_KEY = 'query';
const LANE_PREFIX = 'lane:';

/** DynamoDB takes 400 KB. The rest is room for the state, the history and an error that join a plan later. */
const MAX_PLANNED_BYTES = 350_000;

export type CheckpointAddress = Pick<QuerySettings, 'name' | 'checkpointLocation' | 'stateLocation'>;

/** A record as it was read. With no version, it is not stored yet. */
export interface Versioned<T> {
  readonly record: T;
  readonly version: string | undefined;
}

/** One query's items in its checkpoint store, and its state location. */
export class Checkpoint {
  readonly queryName: string;
  readonly objects: ObjectStore;
  readonly #store: CheckpointStore;
  readonly #runtime: Runtime;

  constructor(queryName: string, store: CheckpointStore, objects: ObjectStore, runtime: Runtime) {
    this.queryName = queryName;
    this.objects = objects;
    this.#store = store;
    this.#runtime = runtime;
  }

  static async open(settings: CheckpointAddress, runtime: Runtime): Promise<Checkpoint> {
    const [store, objects] = await Promise.all([
      runtime.openCheckpoints(settings.checkpointLocation),
      runtime.openObjects(stateLocationOf(settings)),
    ]);
    return new Checkpoint(settings.name, store, objects, runtime);
  }

  async readQuery(): Promise<Versioned<QueryRecord> | undefined> {
    const item = await this.#store.get(this.queryName, QUERY_KEY);
    return item && { record: queryFormat.decode(item.value, 'the checkpoint'), version: item.version };
  }

  /** Undefined when the stored record is no longer at `expected`. */
  writeQuery(record: QueryRecord, expected: string | undefined): Promise<Versioned<QueryRecord> | undefined> {
    return this.#write(QUERY_KEY, record, queryFormat.encode(record), expected);
  }

  async readLane(lane: string): Promise<Versioned<LaneRecord> | undefined> {
    const item = await this.#store.get(this.queryName, LANE_PREFIX + lane);
    return item && { record: laneFormat.decode(item.value, `lane ${lane}`), version: item.version };
  }

  /** The lanes that are in use. */
  async readLanes(): Promise<Map<string, Versioned<LaneRecord>>> {
    const items = [...(await this.readLaneItems())];
    const query = items.some(([, { record }]) => record.migration) ? await this.readQuery() : undefined;
    return new Map(items.filter(([, { record }]) => isInUse(record, query?.record)));
  }

  async readLaneItems(): Promise<Map<string, Versioned<LaneRecord>>> {
    const items = (await this.#store.list(this.queryName)).filter((item) => item.key.startsWith(LANE_PREFIX));
    return new Map(
      items.map(({ key, value, version }) => {
        const lane = key.slice(LANE_PREFIX.length);
        return [lane, { record: laneFormat.decode(value, `lane ${lane}`), version }];
      }),
    );
  }

  /** Undefined when the stored record is no longer at `expected`. */
  async writeLane(
    lane: string,
    record: LaneRecord,
    expected: string | undefined,
  ): Promise<Versioned<LaneRecord> | undefined> {
    const value = laneFormat.encode(record);
    if (record.pending?.attempts === 1 && record.lease && Buffer.byteLength(value) > MAX_PLANNED_BYTES) {
      throw new MillraceError(
        'LIMIT_EXCEEDED',
        `The source's offsets need more than the ${MAX_PLANNED_BYTES} bytes that a checkpoint item has for them. ` +
          'Use more shards or, in a custom source, keep the bulk in context.files.',
      );
    }
    return this.#write(LANE_PREFIX + lane, record, value, expected);
  }

  /**
   * The lane's record or, when it is not in use yet, the one that it starts with. `create` gives a new query's record.
   *
   * Whoever changes the query's record then rewrites every lane's item, so that a start from the old one is refused.
   * They cannot guess the lanes of pushed partitions, so each of those is reserved before the query's record is read.
   */
  async loadLane(lane: string, create: () => Promise<QueryRecord>): Promise<Versioned<LaneRecord>> {
    const stored = await this.readLane(lane);
    if (stored && isInUse(stored.record, undefined)) return stored;
    let query = await this.readQuery();
    while (!query) query = (await this.writeQuery(await create(), undefined)) ?? (await this.readQuery());
    if (stored && isInUse(stored.record, query.record)) return stored;
    const record = firstRecord(query.record);
    if (stored || record.layout.lanes !== 'partitions') return { record, version: stored?.version };
    await this.writeLane(lane, { ...record, vacant: true }, undefined);
    return this.loadLane(lane, create);
  }

  async #write<T>(
    key: string,
    record: T,
    value: string,
    expected: string | undefined,
  ): Promise<Versioned<T> | undefined> {
    const version = this.#runtime.uniqueId();
    return (await this.#store.putIf(this.queryName, { key, version, value }, expected))
      ? { record, version }
      : undefined;
  }
}

export function stateLocationOf({ checkpointLocation, stateLocation }: CheckpointAddress): string {
  if (stateLocation !== undefined) return stateLocation;
  if (!/^dynamodb:/i.test(checkpointLocation)) return `${checkpointLocation.replace(/\/+$/, '')}/state`;
  throw new MillraceError(
    'INVALID_OPTION',
    'A checkpoint in DynamoDB needs a stateLocation, such as s3://BUCKET/state, for what does not fit in an item.',
  );
}
