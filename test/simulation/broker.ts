import {
  ExactlyOnceWriter,
  type Marker,
  ProducerLost,
  type TransactionBroker,
} from '../../lib/connectors/kafka/sink/exactly-once.ts';
import type { Sink, SinkBatch } from '../../lib/contracts/sink.ts';
import type { Host } from './host.ts';
import type { World } from './world.ts';

const WEEK_MS = 7 * 24 * 3_600_000;
const MAX_MARKER_DELAY_MS = 1000;

/** What the coordinators know of one transactional id and the group of that name. */
interface Producer {
  epoch: number;
  timeoutMs: number;
  open?: { sinceMs: number; rows: object[]; marker?: Marker };
  marker?: Marker;
  /** The group's coordinator hears of a commit later than the producer does. Until then its offset is pending. */
  stableAtMs: number;
}

/** One topic, as a read_committed consumer sees it, with Kafka's transactions. */
export class Broker {
  readonly rows: { row: object; step: number }[] = [];
  readonly #producers = new Map<string, Producer>();
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  initialise(id: string, timeoutMs: number): number {
    const producer = this.#producer(id);
    Object.assign(producer, { timeoutMs, open: undefined });
    return ++producer.epoch;
  }

  async readMarker(id: string): Promise<Marker | undefined> {
    const { scheduler, faults } = this.#world;
    const isPending = ({ open, stableAtMs }: Producer) => open?.marker !== undefined || stableAtMs > scheduler.nowMs;
    if (isPending(this.#producer(id))) faults.count('read of a pending marker');
    while (isPending(this.#producer(id))) await scheduler.sleep(MAX_MARKER_DELAY_MS);
    return this.#producer(id).marker;
  }

  /** The open transaction of a producer that has not been fenced. */
  transaction(id: string, epoch: number): Producer['open'] {
    const producer = this.#producer(id);
    if (producer.epoch !== epoch) {
      this.#world.faults.count('producer fenced');
      throw new ProducerLost('fenced', true);
    }
    producer.open ??= { sinceMs: this.#world.scheduler.nowMs, rows: [] };
    return producer.open;
  }

  end(id: string, epoch: number, commits: boolean): void {
    const { scheduler, random } = this.#world;
    const { rows, marker } = this.transaction(id, epoch);
    const producer = this.#producer(id);
    producer.open = undefined;
    if (!commits) return;
    this.rows.push(...rows.map((row) => ({ row, step: scheduler.step })));
    Object.assign(producer, { marker, stableAtMs: scheduler.nowMs + random.between(0, MAX_MARKER_DELAY_MS) });
  }

  #producer(id: string): Producer {
    const producer = this.#producers.get(id) ?? { epoch: 0, timeoutMs: 0, stableAtMs: 0 };
    this.#producers.set(id, producer);
    if (producer.open && this.#world.scheduler.nowMs - producer.open.sinceMs > producer.timeoutMs) {
      producer.open = undefined;
      producer.epoch++;
    }
    return producer;
  }
}

/** The Kafka sink's protocol over a `Broker`. */
export function brokerSink(name: string, host: Host, world: World): Sink {
  const server = world.broker(name);
  const failure = (reason: string) => new ProducerLost(reason, false);
  const send = (request, effect) => host.call({ service: name, name: request, isWrite: true, failure }, effect);
  const readMarker = (id: string) => send(`read marker ${id}`, () => server.readMarker(id));
  const client: TransactionBroker<SinkBatch> = {
    async initialise(id, timeoutMs) {
      const epoch = await send(`initialise ${id}`, () => server.initialise(id, timeoutMs));
      return {
        readMarker: () => readMarker(id),
        async send(batch) {
          const rows = await batch.collect();
          await send(`produce ${id}`, () => server.transaction(id, epoch).rows.push(...rows));
          return [];
        },
        async commit(marker) {
          await send(`add marker ${marker.offset} ${id}`, () =>
            Object.assign(server.transaction(id, epoch), { marker }),
          );
          await send(`commit ${id}`, () => server.end(id, epoch, true));
        },
        abort: () => send(`abort ${id}`, () => server.end(id, epoch, false)),
      };
    },
  };
  const settings = { sinkName: name, idPrefix: 'millrace', markerRetentionMs: WEEK_MS };
  const writer = new ExactlyOnceWriter(world.plant.broker?.(client, readMarker) ?? client, settings);
  return {
    name,
    capabilities: { outputModes: ['append', 'update'], truncate: false, guarantee: 'exactly-once' },
    addBatch: (batchId, batch, context) => writer.write(batchId, batch, context),
  };
}
