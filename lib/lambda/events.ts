import * as z from 'zod';
import type { PushedRecord } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';

export type DecodedEvent =
  | { readonly kind: 'records'; readonly records: readonly PushedRecord[] }
  | { readonly kind: 'tick'; readonly shard?: number };

const TIMESTAMP_TYPES: Readonly<Record<string, number>> = { CREATE_TIME: 0, LOG_APPEND_TIME: 1 };

/** Node's decoder skips what is not base64, which would change the data without a word. */
const base64 = z
  .string()
  .refine((text) => text.length % 4 !== 1 && /^[A-Za-z0-9+/]*={0,2}$/.test(text), 'it is not base64')
  .nullish();

const registrySchema = z.object({ dataFormat: z.string(), schemaId: z.coerce.string() }).nullish();

const kafkaRecord = z.object({
  topic: z.string().regex(/^[\w.-]{1,249}$/, "it is not a topic's name"),
  partition: z.int().nonnegative(),
  offset: z.int().nonnegative(),
  timestamp: z.int(),
  timestampType: z.string().optional(),
  key: base64,
  value: base64,
  // Java's bytes are signed. Buffer.from wraps the negative ones round.
  headers: z.array(z.record(z.string(), z.array(z.int().min(-128).max(255)).nullable())).nullish(),
  keySchemaMetadata: registrySchema,
  valueSchemaMetadata: registrySchema,
});

const kafkaEvent = z.object({ records: z.record(z.string(), z.array(kafkaRecord)) });

/**
 * Tells a Kafka trigger's event from a wake-up. Schedules have no fixed shape, so any other event is a wake-up, except
 * one that carries data of its own: returning from that would acknowledge records that nobody read.
 */
export function decodeEvent(event: unknown): DecodedEvent {
  if (Array.isArray(event) && event.length > 0) throw invalid('it is a list, as EventBridge Pipes sends.');
  if (!isRecord(event)) return { kind: 'tick' };
  if (event.eventSource === 'aws:kafka' || event.eventSource === 'SelfManagedKafka' || 'records' in event) {
    return { kind: 'records', records: kafkaRecords(event) };
  }
  const records: unknown[] = Array.isArray(event.Records) ? event.Records : [];
  const foreign = [event, ...records]
    .filter(isRecord)
    .map(carrierOf)
    .find((source) => source !== undefined);
  if (foreign) throw invalid(`it carries data from ${foreign}, which is not a source.`);
  if (event.shard === undefined) return { kind: 'tick' };
  if (/^\d+$/.test(String(event.shard))) return { kind: 'tick', shard: Number(event.shard) };
  throw invalid('its "shard" is not a whole number from 0.');
}

/** An S3 notification only wakes the pipeline, also when it comes through SQS or SNS. */
function carrierOf(record: Record<string, unknown>): string | undefined {
  const source = record.eventSource ?? record.EventSource;
  const wrapped = isRecord(record.Sns) ? record.Sns.Message : record.body;
  const isWakeUp = source === 'aws:s3' || /aws[:.]s3|s3:TestEvent/.test(String(wrapped));
  return typeof source === 'string' && !isWakeUp ? source : undefined;
}

function kafkaRecords(event: unknown): PushedRecord[] {
  const parsed = kafkaEvent.safeParse(event);
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw invalid(`${issue?.path.join('.')}: ${issue?.message}.`);
  }
  const bytes = (text: string | null | undefined): Buffer | null =>
    typeof text === 'string' ? Buffer.from(text, 'base64') : null;
  return Object.values(parsed.data.records)
    .flat()
    .map((record) => ({
      topic: record.topic,
      partition: record.partition,
      offset: record.offset,
      timestampMs: record.timestamp,
      timestampType: TIMESTAMP_TYPES[record.timestampType ?? ''] ?? -1,
      key: bytes(record.key),
      value: bytes(record.value),
      headers: (record.headers ?? [])
        .flatMap(Object.entries)
        .map(([key, value]) => ({ key, value: value && Buffer.from(value) })),
      keySchema: record.keySchemaMetadata ?? undefined,
      valueSchema: record.valueSchemaMetadata ?? undefined,
    }));
}

function invalid(problem: string): MillraceError {
  return new MillraceError(
    'INVALID_EVENT',
    `The event cannot be used: ${problem} A pipeline takes a Kafka trigger's event, a schedule or an S3 notification.`,
  );
}
