import type { LaneContext, PushedRecord, Source, SourceRecord } from '../../contracts/source.ts';
import { MillraceError } from '../../core/errors.ts';

const TOPIC = 'input';

/** The rows that a script has added. An offset is a count of them, and a batch's detail lists its lane's partitions. */
export class Feed {
  readonly #records: (SourceRecord & { readonly partition: number })[] = [];
  readonly #lengths = new Map<number, number>();

  add(rows: readonly object[], partition: number): void {
    if (!Number.isInteger(partition) || partition < 0) {
      throw new MillraceError('INVALID_OPTION', `A partition is a whole number from 0, not ${partition}.`);
    }
    for (const row of rows) {
      const position = this.#lengths.get(partition) ?? 0;
      this.#lengths.set(partition, position + 1);
      this.#records.push({ row, partition, origin: { partition, place: `partition ${partition}, row`, position } });
    }
  }

  /** One record for each partition, which is all that the engine needs to run its lane. */
  wakeUps(): PushedRecord[] {
    const empty = { timestampMs: 0, timestampType: 0, key: null, value: null, headers: [] };
    return [...this.#lengths].map(([partition, length]) => ({ topic: TOPIC, partition, offset: length - 1, ...empty }));
  }

  /** It keeps the lanes of `real`, since state, watermarks and batchIds go by them. */
  standInFor({ format, delivery, shards = 1 }: Source<unknown>, schema: Source<unknown>['schema']): Source<unknown> {
    const ofShard = ({ shard }: LaneContext): number[] =>
      [...this.#lengths.keys()].filter((at) => at % shards === shard);
    const between = (start: unknown, end: unknown, partitions: unknown): SourceRecord[] =>
      this.#records
        .slice(Number(start), Number(end))
        .filter(({ partition }) => Array.isArray(partitions) && partitions.includes(partition));
    return {
      format,
      delivery,
      shards,
      schema,
      latestOffset: (start, context) => {
        const detail = delivery === 'push' ? context.pushed.map(({ partition }) => partition) : ofShard(context);
        const end = this.#records.length;
        return between(start, end, detail).length > 0 ? { end, detail } : undefined;
      },
      read: ({ start, end, detail }, into) => into.addRecords(between(start, end, detail)),
    };
  }
}
