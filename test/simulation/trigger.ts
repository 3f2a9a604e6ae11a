import type { World } from './world.ts';

/** Lambda's Kafka poller. It moves on only after a success, but owes nobody the same event twice. */
export class Trigger {
  /** The ids of each event that a handler acknowledged, and when. */
  readonly acknowledgements: { ids: number[]; step: number }[] = [];
  readonly #world: World;
  readonly #committed: number[];
  /** For each partition, its last delivery. */
  readonly #last = [];

  constructor(world: World) {
    this.#world = world;
    this.#committed = world.input.ends();
  }

  get isCaughtUp(): boolean {
    return String(this.#committed) === String(this.#world.input.ends());
  }

  /** Undefined when there is nothing to deliver. */
  poll() {
    const { input, random, faults } = this.#world;
    const ranges = input.ends().flatMap((end, partition) => {
      const committed = this.#committed[partition];
      const isRewound = committed > 0 && faults.strikes('redelivery of acknowledged records', 0.5);
      const from = isRewound ? random.between(0, committed - 1) : committed;
      return from < end ? [{ partition, from, to: faults.isActive ? random.between(from + 1, end) : end }] : [];
    });
    if (ranges.length === 0) return undefined;
    const chosen = faults.isActive ? random.some(ranges, 0.7) : ranges;
    this.#countRedeliveries(chosen);
    const recordsOf = ({ partition, from, to }) => input.partitions[partition].slice(from, to);
    const lists = chosen.map((range) => [`in-${range.partition}`, recordsOf(range).map(asLambdaRecord)]);
    return {
      text: chosen.map(({ partition, from, to }) => `in-${partition} [${from}, ${to})`).join(' '),
      event: { eventSource: 'aws:kafka', records: Object.fromEntries(lists) },
      acknowledge: () => {
        const ids = chosen.flatMap(recordsOf).map(({ id }) => id);
        this.acknowledgements.push({ ids, step: this.#world.scheduler.step });
        for (const { partition, to } of chosen) this.#committed[partition] = Math.max(this.#committed[partition], to);
      },
    };
  }

  #countRedeliveries(ranges): void {
    const { faults } = this.#world;
    const mix = String(ranges.map(({ partition }) => partition));
    for (const { partition, from, to } of ranges) {
      const last = this.#last[partition];
      this.#last[partition] = { from, to, mix };
      if (!last || from >= last.to) continue;
      if (from !== last.from || to !== last.to) faults.count('redelivery with other boundaries');
      if (mix !== last.mix) faults.count('redelivery with other partitions');
    }
  }
}

function asLambdaRecord({ partition, offset, timestamp, value }) {
  return { topic: 'in', partition, offset, timestamp, timestampType: 'CREATE_TIME', value: btoa(value), headers: [] };
}
