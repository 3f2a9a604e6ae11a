import { fileSource } from '../../lib/connectors/files/source/index.ts';
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import type { Source } from '../../lib/contracts/source.ts';
import { schema } from '../../lib/index.ts';
import type { Host } from './host.ts';
import { START_MS } from './scheduler.ts';
import type { World } from './world.ts';

const COLUMNS = schema('id INT, name STRING, bit BIGINT, happened TIMESTAMP, stamp STRING');
const MAX_RECORDS_PER_PARTITION = 3;
const DAY_MS = 86_400_000;

/** What the producers wrote: a partitioned log, which is also a folder with a file for each write. */
export class Input {
  readonly records = [];
  readonly partitions = [];
  /** Where a new checkpoint starts. */
  starts: number[];
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
    for (let left = world.scenario.partitions; left > 0; left--) this.partitions.push([]);
    this.starts = this.ends();
  }

  ends(): number[] {
    return this.partitions.map((records) => records.length);
  }

  produce(count: number): void {
    const { random, scenario } = this.#world;
    const draw = (_, at: number) => ({
      name: random.pick(['a', 'b', 'c']),
      partition: random.between(0, scenario.partitions - 1),
      eventMs: START_MS + (this.records.length + at + random.between(0, 5)) * 1000,
      isMalformed: scenario.deadLetters !== undefined && random.chance(0.08),
    });
    this.#append(Array.from({ length: count }, draw));
  }

  /** Records so far ahead that the watermark closes every other window. */
  produceLast(): void {
    this.#append(this.partitions.map((_, partition) => ({ name: 'last', partition, eventMs: START_MS + DAY_MS })));
  }

  #append(drawn): void {
    const first = this.records.length;
    for (const record of drawn) {
      const id = this.records.length;
      // A sum of these tells exactly which records went into it.
      const bit = record.isMalformed ? 'malformed' : 2 ** id;
      const value = JSON.stringify({ id, name: record.name, bit, happened: new Date(record.eventMs) });
      const log = this.partitions[record.partition];
      const stored = { ...record, id, value, offset: log.length, timestamp: this.#world.scheduler.nowMs };
      log.push(stored);
      this.records.push(stored);
    }
    const lines = this.records.slice(first).map(({ value }) => `${value}\n`);
    this.#world.bucket('input').store(`${first}.json`, Buffer.from(lines.join('')));
  }
}

export function sourceFor(host: Host, world: World): Source {
  const { source } = world.scenario;
  if (source === 'push')
    return kafkaSource({ subscribe: 'in', delivery: 'push', valueFormat: 'json', schema: COLUMNS });
  if (source === 'files')
    return fileSource({ format: 'json', path: 's3://input', schema: COLUMNS, maxFilesPerTrigger: 2 });
  return pulledSource(host, world);
}

/** Reads the log by offsets, a few records at a time. */
function pulledSource(host: Host, { input, scenario: { shards } }: World): Source {
  const ask = (name, effect) => host.call({ service: 'log', name, failure: (reason) => new Error(reason) }, effect);
  return {
    format: 'log',
    shards,
    schema: () => COLUMNS,
    initialOffset: () => ask('starts', () => input.starts),
    async latestOffset(start: number[], { shard }) {
      const ends = await ask(`ends ${shard}`, () => input.ends());
      const own = ends.map((end, partition) => (partition % shards === shard ? end : start[partition]));
      const end = own.map((offset, partition) => Math.min(offset, start[partition] + MAX_RECORDS_PER_PARTITION));
      return String(end) === String(start) ? undefined : { end, more: String(end) !== String(own) };
    },
    async read({ start, end }, into) {
      const fetch = () => input.partitions.flatMap((log, partition) => log.slice(start[partition], end[partition]));
      const records = await ask(`fetch ${start} to ${end}`, fetch);
      await into.addRecords(
        records.map(({ value, eventMs, partition, offset }) => ({
          row: { ...JSON.parse(value), happened: new Date(eventMs) },
          origin: { partition, place: `partition ${partition}, offset`, position: offset },
        })),
      );
    },
  };
}
