import * as z from 'zod';
import type { PushedRecord, Source } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';

const ONLY_LANE = 'main';

export const layoutShape = z.object({
  format: z.string(),
  delivery: z.enum(['pull', 'push']),
  /** A count, or one for each pushed topic-partition. */
  lanes: z.union([z.int(), z.literal('partitions')]),
});

/** How a source's records are divided into lanes. Offsets mean nothing under another layout. */
export type Layout = z.output<typeof layoutShape>;

export function layoutOf(source: Source<unknown>, sharesState: boolean): Layout {
  const { format, delivery = 'pull', shards = 1 } = source;
  if (delivery === 'push') return { format, delivery, lanes: sharesState ? 1 : 'partitions' };
  if (shards > 1 && sharesState) {
    throw new MillraceError(
      'INVALID_PLAN',
      'Each shard would keep its own state, and a key could be split between them. ' +
        'Remove shards, or set partitionAligned if all rows of a key come from one partition.',
    );
  }
  return { format, delivery, lanes: shards };
}

/** The lanes that exist from the start, in shard order. Those of pushed partitions appear with their records. */
export function fixedLanes({ lanes }: Layout): string[] {
  if (lanes === 'partitions') return [];
  return lanes === 1 ? [ONLY_LANE] : Array.from({ length: lanes }, (_, shard) => `shard-${shard}`);
}

export function shardOf(layout: Layout, lane: string): number {
  return Math.max(0, fixedLanes(layout).indexOf(lane));
}

export function groupByLane(layout: Layout, records: readonly PushedRecord[]): Map<string, PushedRecord[]> {
  const groups = new Map<string, PushedRecord[]>();
  for (const record of records) {
    const lane = layout.lanes === 'partitions' ? `${record.topic}-${record.partition}` : ONLY_LANE;
    const group = groups.get(lane) ?? [];
    groups.set(lane, group);
    group.push(record);
  }
  return groups;
}

export function describeLayout({ format, delivery, lanes }: Layout): string {
  const count = lanes === 'partitions' ? 'a lane for each partition' : `${lanes} ${lanes === 1 ? 'lane' : 'lanes'}`;
  return `a ${format} source, ${delivery}ed, with ${count}`;
}

export function checkLayout(stored: Layout, deployed: Layout): void {
  if (describeLayout(stored) === describeLayout(deployed)) return;
  const migrate = stored.format === deployed.format ? 'run "millrace migrate" to carry the offsets over, ' : '';
  throw new MillraceError(
    'LAYOUT_CHANGED',
    `The checkpoint was made for ${describeLayout(stored)}, and the pipeline now has ${describeLayout(deployed)}. ` +
      `Undo the change, ${migrate}or give the query a new name to start afresh.`,
  );
}
