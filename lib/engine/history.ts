import { buffer } from 'node:stream/consumers';
import * as z from 'zod';
import { mapConcurrently } from '../core/settle.ts';
import { storedFormat } from '../core/stored.ts';
import { lanePrefix } from './batch-files.ts';
import type { Checkpoint } from './checkpoint.ts';
import { type BatchRecord, batchRecordShape } from './progress.ts';
import type { LaneRecord } from './records.ts';

/** A lane's record holds this many batches. Each time they have all been replaced, they are copied out as a page. */
export const RECENT_BATCHES = 8;

/** Pages overwrite each other in a ring, so history needs no clean-up. */
const PAGES = 256;

const pageFormat = storedFormat('history page', 1, z.object({ batches: z.array(batchRecordShape) }));

function historyPrefix(checkpoint: Checkpoint, lane: string, { queryId }: LaneRecord): string {
  return `${lanePrefix(checkpoint.queryName, queryId, lane)}history/`;
}

export async function archiveHistory(checkpoint: Checkpoint, lane: string, committed: LaneRecord): Promise<void> {
  if (committed.batchId % RECENT_BATCHES !== 0) return;
  const key = `${historyPrefix(checkpoint, lane, committed)}${(committed.batchId / RECENT_BATCHES) % PAGES}`;
  await checkpoint.objects.put(key, Buffer.from(pageFormat.encode({ batches: committed.recent })));
}

/** A lane's last 2,048 batches or so, oldest first. A crash just after a commit or a repair can leave a gap. */
export async function readHistory(checkpoint: Checkpoint, lane: string, record: LaneRecord): Promise<BatchRecord[]> {
  const keys: string[] = [];
  for await (const { key } of checkpoint.objects.list(historyPrefix(checkpoint, lane, record))) keys.push(key);
  const pages = await mapConcurrently(keys, 16, async (key) => {
    const content = await checkpoint.objects.read(key);
    return content ? pageFormat.decode(await buffer(content.body), key).batches : [];
  });
  const batches = new Map([...pages.flat(), ...record.recent].map((batch) => [batch.batchId, batch]));
  return [...batches.values()].sort((a, b) => a.batchId - b.batchId);
}
