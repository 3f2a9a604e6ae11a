import type { KafkaAddress } from '../../test/services/kafka.ts';
import { kcat } from '../../test/services/kafka-client.ts';
import { PARTITIONS } from './plan.ts';

const BAD_ONE_IN = 997;

/** What the sinks must hold, with each row as `id|amount|note`. */
export interface Expected {
  readonly rows: readonly string[];
  /** The records that are not JSON. */
  readonly letters: readonly string[];
}

/** Sends numbered records with kcat, and remembers them. */
export class Input implements Expected {
  readonly rows: string[] = [];
  readonly letters: string[] = [];
  readonly #kafka: KafkaAddress;

  constructor(kafka: KafkaAddress) {
    this.#kafka = kafka;
  }

  get count(): number {
    return this.rows.length + this.letters.length;
  }

  /** Shares them out evenly. The broker must be up. */
  async send(records: number): Promise<void> {
    for (let partition = 0; partition < PARTITIONS; partition++) {
      const values = Array.from({ length: Math.ceil(records / PARTITIONS) }, () => this.#next());
      const flags = ['-P', '-t', 'input', '-p', String(partition), '-X', 'enable.idempotence=true'];
      await kcat(this.#kafka, flags, values.join('\n'));
    }
  }

  #next(): string {
    const id = this.count;
    if (id % BAD_ONE_IN === 0) {
      this.letters.push(`{"id":${id},`);
      return `{"id":${id},`;
    }
    const [amount, note] = [`${id % 9973}.${10 + (id % 90)}`, `né ${(id * 7919).toString(36)}`];
    this.rows.push(`${id}|${amount}|${note}`);
    return `{"id":${id},"amount":${amount},"note":"${note}"}`;
  }
}
