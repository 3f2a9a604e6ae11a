import type { Flight } from '../../test/services/flights.ts';

export const PARTITIONS = 2;

/** When the flights count as sent. It is fixed, since a record is the same in every delivery. */
const SENT_AT_MS = Date.UTC(2026, 0, 15, 12);

/** A flight as it lies in a topic. */
export interface FlightRecord {
  readonly partition: number;
  readonly offset: number;
  readonly key: string;
  readonly value: string;
}

/** Deals the flights out over the partitions in turn. */
export function recordsOf(flights: readonly Flight[]): FlightRecord[] {
  return flights.map((flight, at) => ({
    partition: at % PARTITIONS,
    offset: Math.floor(at / PARTITIONS),
    key: flight.origin,
    value: JSON.stringify(flight),
  }));
}

/** What Lambda's MSK trigger would deliver. */
export function mskEvent(topic: string, records: readonly FlightRecord[]): object {
  const base64 = (text: string): string => Buffer.from(text).toString('base64');
  const byPartition: Record<string, object[]> = {};
  for (const { partition, offset, key, value } of records) {
    const time = { timestamp: SENT_AT_MS + offset, timestampType: 'CREATE_TIME' };
    const name = `${topic}-${partition}`;
    byPartition[name] ??= [];
    byPartition[name].push({ topic, partition, offset, ...time, key: base64(key), value: base64(value), headers: [] });
  }
  return {
    eventSource: 'aws:kafka',
    eventSourceArn: 'arn:aws:kafka:us-east-1:123456789012:cluster/flights/11111111-2222-3333-4444-555555555555-1',
    bootstrapServers: 'b-1.flights.example:9098,b-2.flights.example:9098',
    records: byPartition,
  };
}
