import { valueToJson } from '../core/value-text.ts';

/** Fixed, since a record must be the same in every delivery. */
const SENT_AT = new Date('2026-01-15T12:00:00Z');
const ACCOUNT = '123456789012';
const REGION = 'us-east-1';

export interface KafkaEventRecord {
  /** Text and bytes go as they are, null or nothing makes a tombstone, and anything else goes as JSON. */
  readonly value?: unknown;
  /** Encoded as the value is. */
  readonly key?: unknown;
  /** Default: 0. */
  readonly partition?: number;
  /** Default: one more than the record before it in its partition, or 0. */
  readonly offset?: number;
  /** Default: a fixed instant. */
  readonly timestamp?: Date;
  readonly headers?: Readonly<Record<string, string | Uint8Array>>;
}

export interface KafkaEventOptions {
  /** The kind of trigger. Default: `msk`. */
  readonly trigger?: 'msk' | 'self-managed';
}

/**
 * Builds the event that Lambda's Kafka trigger sends.
 *
 * @example
 * await handler(kafkaEvent('orders', [{ key: 'north', value: { id: 1n, amount: '19.90' } }]));
 */
export function kafkaEvent(
  topic: string,
  records: readonly KafkaEventRecord[],
  { trigger = 'msk' }: KafkaEventOptions = {},
): object {
  const groups: Record<string, object[]> = {};
  const nextOffsets = new Map<number, number>();
  for (const { partition = 0, offset = nextOffsets.get(partition) ?? 0, ...record } of records) {
    nextOffsets.set(partition, offset + 1);
    const name = `${topic}-${partition}`;
    groups[name] ??= [];
    groups[name].push({ topic, partition, offset, ...content(record) });
  }
  const origin =
    trigger === 'msk'
      ? { eventSource: 'aws:kafka', eventSourceArn: `arn:aws:kafka:${REGION}:${ACCOUNT}:cluster/example/1` }
      : { eventSource: 'SelfManagedKafka' };
  return { ...origin, bootstrapServers: 'kafka.example:9092', records: groups };
}

/** Builds a schedule's event. With `shard`, it is the input of the schedule that runs that shard's lane. */
export function scheduleEvent({ shard }: { readonly shard?: number } = {}): object {
  if (shard !== undefined) return { shard };
  return {
    version: '0',
    id: '00000000-0000-4000-8000-000000000001',
    'detail-type': 'Scheduled Event',
    source: 'aws.events',
    account: ACCOUNT,
    time: SENT_AT.toISOString().replace('.000', ''),
    region: REGION,
    resources: [`arn:aws:events:${REGION}:${ACCOUNT}:rule/example`],
    detail: {},
  };
}

/** Builds S3's notification of a new object. It only wakes a pipeline, which lists the files by itself. */
export function s3Event(bucket: string, key: string): object {
  const encodedKey = encodeURIComponent(key).replaceAll('%2F', '/').replaceAll('%20', '+');
  const s3 = {
    s3SchemaVersion: '1.0',
    bucket: { name: bucket, arn: `arn:aws:s3:::${bucket}` },
    object: { key: encodedKey },
  };
  const about = { eventVersion: '2.1', eventSource: 'aws:s3', awsRegion: REGION, eventName: 'ObjectCreated:Put' };
  return { Records: [{ ...about, eventTime: SENT_AT.toISOString(), s3 }] };
}

/** Lambda leaves out a null key or value, and gives a header's bytes signed, as Java has them. */
function content({ key, value, timestamp = SENT_AT, headers = {} }: KafkaEventRecord): object {
  const payloads = Object.entries({ key, value }).filter(([, payload]) => payload !== null && payload !== undefined);
  return {
    timestamp: timestamp.getTime(),
    timestampType: 'CREATE_TIME',
    ...Object.fromEntries(payloads.map(([name, payload]) => [name, bytesOf(payload).toString('base64')])),
    headers: Object.entries(headers).map(([name, held]) => ({ [name]: [...Int8Array.from(bytesOf(held))] })),
  };
}

function bytesOf(payload: unknown): Buffer {
  if (payload instanceof Uint8Array) return Buffer.from(payload);
  return Buffer.from(typeof payload === 'string' ? payload : valueToJson(payload));
}
