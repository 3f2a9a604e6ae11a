import { expect, test } from 'vitest';
import {
  batchesOf,
  committedFilter,
  forEachValue,
  recordsOf,
  takeRun,
} from '../../../lib/connectors/kafka/client/batch-reader.ts';
import { encodeBatch, spanOf, writeContent } from '../../../lib/connectors/kafka/client/batch-writer.ts';
import { crc32c } from '../../../lib/connectors/kafka/client/crc32c.ts';
import { fetchRanges } from '../../../lib/connectors/kafka/client/range-fetcher.ts';
import { WireWriter } from '../../../lib/connectors/kafka/client/wire.ts';

const PLACE = { topic: 't', partition: 0 };

function batchAt(offset, values, { producerId = 1, compression = 'none' } = {}) {
  const [writer, starts, lengths] = [new WireWriter(), [], []];
  for (const value of values) {
    starts.push(writer.length);
    writeContent(writer, { key: null, value: value === null ? null : spanOf(value), headers: [] });
    lengths.push(writer.length - starts.at(-1));
  }
  const settings = { producer: { producerId, epoch: 0 }, baseSequence: 0, timestampMs: 5, compression };
  const bytes = encodeBatch({ bytes: writer.finish(), starts, lengths }, settings, 0);
  bytes.writeBigInt64BE(BigInt(offset));
  return bytes;
}

test("the checksum is the standard's CRC-32C", () => {
  expect(crc32c(Buffer.from('123456789')) >>> 0).toBe(0xe3069283);
});

test('a batch that is cut short is left for the next fetch, and a changed byte is noticed', () => {
  const bytes = Buffer.concat([batchAt(0, ['a']), batchAt(1, ['b'])]);
  expect([...batchesOf(bytes.subarray(0, -1))]).toHaveLength(1);
  bytes[bytes.length - 2] ^= 1;
  expect(() => [...batchesOf(bytes)]).toThrow('at offset 1 fails its checksum');
});

test('part of a batch can be taken, at offsets beyond 32 bits', () => {
  const base = 2 ** 40;
  const [batch] = batchesOf(batchAt(base, ['a', 'b', 'c', 'd']));
  const { run, next } = takeRun(batch, base + 1, base + 3, 1000);
  expect(recordsOf(run, PLACE).map(({ offset, value }) => `${offset - base}${value}`)).toEqual(['1b', '2c']);
  expect(next).toBe(base + 3);
});

test('aborted transactions are filtered in whatever order the broker lists them', () => {
  const batches = [1, 2, 3, 2].map((producerId, offset) => batchAt(offset, ['x'], { producerId }));
  const isCommitted = committedFilter([
    { producerId: 2, firstOffset: 3 },
    { producerId: 1, firstOffset: 0 },
  ]);
  expect([...batchesOf(Buffer.concat(batches))].map(isCommitted)).toEqual([false, true, true, false]);
});

test('a batch that expands past the limit is set aside, and the records after it are read', async () => {
  const huge = batchAt(0, [Buffer.alloc(129 * 2 ** 20), 'x'], { compression: 'zstd' });
  const reply = {
    ...PLACE,
    errorCode: 0,
    highWatermark: 3,
    aborted: [],
    records: Buffer.concat([huge, batchAt(2, ['ok'])]),
  };
  const cluster = { retrying: (_deadline, work) => work(), sendToLeaders: async () => [reply] };
  const [{ unreadable, runs, to }] = await fetchRanges(cluster, [{ ...PLACE, from: 0, to: 3, maxBytes: 2 ** 20 }]);
  expect(unreadable).toMatchObject([{ offset: 0, reason: expect.stringContaining('expands to more than the limit') }]);
  expect([runs.flatMap((run) => recordsOf(run, PLACE)).map(({ value }) => String(value)), to]).toEqual([['ok'], 3]);
});

test('values are found in place, and a record that has none or is turned down comes whole, in its turn', () => {
  const { run } = takeRun([...batchesOf(batchAt(7, ['one', '', null, 'no', 'thrée']))][0], 0, 100, 1e6);
  const seen = [];
  forEachValue(
    run,
    (offset, start, end) => end - start !== 2 && seen.push(`${offset} ${run.bytes.toString('utf8', start, end)}`) > 0,
    (single) => seen.push(...recordsOf(single, PLACE).map(({ offset, value }) => `${offset} whole ${value}`)),
  );
  expect(seen).toEqual(['7 one', '8 ', '9 whole null', '10 whole no', '11 thrée']);
});
