import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { readStream } from 'millrace';
import { memorySink, memorySource } from 'millrace/memory';
import { Order, paidOrders } from '../src/pipeline.ts';

test('keeps the paid orders, with a tidy customer and their day', async (context) => {
  const checkpointLocation = mkdtempSync(join(tmpdir(), 'checkpoint-'));
  context.after(() => rmSync(checkpointLocation, { recursive: true }));
  const [source, sink] = [memorySource(Order), memorySink()];
  const placedAt = new Date('2026-01-15T09:30:00Z');
  source.addData([
    { id: 1n, customer: ' north ', amount: '19.90', placedAt },
    { id: 2n, customer: 'south', amount: '0.00', placedAt },
  ]);

  const query = paidOrders(readStream(source)).writeStream({ name: 'orders', checkpointLocation }).to(sink);
  await query.start({ trigger: 'availableNow' }).awaitTermination();

  assert.deepEqual(sink.rows(), [{ id: 1n, customer: 'north', amount: '19.90', placedAt, day: '2026-01-15' }]);
});
