import * as z from 'zod';
import type { LaneContext, OffsetRange, PushedRecord } from '../../../contracts/source.ts';
import type { Json } from '../../../core/json.ts';
import { storedFormat } from '../../../core/stored.ts';

const pushedSchema = z.object({ dataFormat: z.string(), schemaId: z.string() }).optional();
const base64 = z.string().nullable();

const fileFormat = storedFormat(
  'file of pushed records',
  1,
  z.object({
    records: z.array(
      z.object({
        ...{ topic: z.string(), partition: z.int(), offset: z.int(), timestampMs: z.number(), timestampType: z.int() },
        ...{ key: base64, value: base64, headers: z.array(z.object({ key: z.string(), value: base64 })) },
        ...{ keySchema: pushedSchema, valueSchema: pushedSchema },
      }),
    ),
  }),
);

const detailFormat = storedFormat('Kafka batch', 1, z.object({ file: z.string() }));

/** Keeps a planned batch's pushed records in the state location, so that it can be finished without its event. */
export class StagedRecords {
  /** By lane: what was staged last. A file never changes, so this saves reading it back. */
  readonly #latest = new Map<string, { readonly file: string; readonly records: readonly PushedRecord[] }>();

  /** Returns the batch's `detail`. */
  async put(records: readonly PushedRecord[], context: LaneContext): Promise<Json> {
    const stored = records.map((record) => convert(record, (bytes) => bytes.toString('base64')));
    const file = await context.files.put('records.json', Buffer.from(fileFormat.encode({ records: stored })));
    this.#latest.set(context.lane, { file, records });
    return detailFormat.write({ file });
  }

  async get({ detail }: OffsetRange, context: LaneContext): Promise<readonly PushedRecord[]> {
    const { file } = detailFormat.read(detail, 'The planned batch');
    const latest = this.#latest.get(context.lane);
    this.#latest.delete(context.lane);
    if (latest?.file === file) return latest.records;
    const { records } = fileFormat.decode(await context.files.get(file), file);
    return records.map((record) => convert(record, (text) => Buffer.from(text, 'base64')));
  }
}

type WithBytesAs<Bytes, List> = Omit<PushedRecord, 'key' | 'value' | 'headers'> & {
  readonly key: Bytes | null;
  readonly value: Bytes | null;
  readonly headers: List;
};
type Header<Bytes> = { readonly key: string; readonly value: Bytes | null };

function convert<From, To>(
  record: WithBytesAs<From, readonly Header<From>[]>,
  change: (bytes: From) => To,
): WithBytesAs<To, Header<To>[]> {
  const unlessNull = (bytes: From | null): To | null => (bytes === null ? null : change(bytes));
  const headers = record.headers.map(({ key, value }) => ({ key, value: unlessNull(value) }));
  return { ...record, key: unlessNull(record.key), value: unlessNull(record.value), headers };
}
