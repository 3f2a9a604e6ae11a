import { test } from 'node:test';
import { testStream } from 'millrace/testing';
import { orders } from '../src/pipeline.ts';

// testStream puts stand-ins in place of the source, the sinks and the checkpoint, so any settings will do.
const query = orders((name) => name.toLowerCase());
const placedAt = new Date('2026-01-15T09:30:00Z');

test('each paid order reaches the lake once, even after a crash', () =>
  testStream(query, (script) =>
    script
      .addData([
        { id: 1n, customer: ' north ', amount: '19.90', placedAt },
        { id: 2n, customer: 'south', amount: '0.00', placedAt },
      ])
      .crash('before commit')
      .restart()
      .run()
      .expectRows('lake', [{ id: 1n, customer: 'north', amount: '19.90', placedAt, day: '2026-01-15' }]),
  ));
