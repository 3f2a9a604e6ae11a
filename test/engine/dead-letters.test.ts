import { expect, test, vi } from 'vitest';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { readStream } from '../../lib/index.ts';
import { SETTINGS, sourceOf, world } from '../support/harness.ts';

const numbers = (count) => Array.from({ length: count }, (_, n) => ({ n }));
const values = (sink) => sink.rows().map((row) => row.n);
const lettered = (sink) => sink.rows().map((letter) => JSON.parse(letter.raw).n);
const down = (sink) => ({ ...sink, addBatch: () => Promise.reject(new Error('down')) });
const throwsOn = (bad) => (row) => {
  if (row.n === bad) throw new Error(`cannot handle ${bad}`);
  return row;
};

/** Commits once, leaving out the row at `index`. */
function refusing() {
  const sink = { ...memorySink({ name: 'picky' }), index: 1, held: undefined };
  sink.addBatch = async (_, batch, context) => {
    const kept = (await batch.collect()).filter((_row, index) => index !== sink.index);
    sink.held ??= { kept, receipt: await context.seal([{ index: sink.index, reason: 'too long' }]) };
    return { receipt: sink.held.receipt };
  };
  return sink;
}

test('without deadLetters a bad record stops its batch, which goes through once they are added', async () => {
  const [w, source, sink, dead] = [world(), sourceOf('n INT', numbers(3)), memorySink(), memorySink({ name: 'dead' })];
  const query = (deadLetters) =>
    readStream(source)
      .map(throwsOn(1))
      .writeStream({ ...SETTINGS, deadLetters })
      .to(sink);
  await expect(w.tick(query())).rejects.toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringMatching(/^Pipeline q, lane main: batch 0: .*row 1 \(map\): cannot handle 1\./),
  });
  expect(values(sink)).toEqual([]);
  await w.tick(query(dead));
  expect(values(sink)).toEqual([0, 2]);
  expect(dead.rows()).toMatchObject([
    { query: 'q', batchId: 0n, stage: 'map', reason: 'cannot handle 1', raw: '{"n":1}' },
  ]);
  expect(await w.files()).toEqual([]);
});

test('a redeploy that changes which rows fail does not change a batch that a sink has seen', async () => {
  const [w, source, dead] = [world(), sourceOf('n INT', numbers(3)), memorySink({ name: 'dead' })];
  const [a, b] = ['a', 'b'].map((name) => memorySink({ name }));
  const query = (bad, ...sinks) =>
    readStream(source)
      .map(throwsOn(bad))
      .writeStream({ ...SETTINGS, deadLetters: dead })
      .to(...sinks);
  await expect(w.tick(query(1, a, down(b)))).rejects.toThrow('down');
  await w.tick(query(2, a, b));
  expect([values(a), values(b), lettered(dead)]).toEqual([[0, 2], [0, 2], [1]]);
});

test('a step inside foreachBatch gets the dead letters of the attempt that its sink committed', async () => {
  const [w, source, sink, dead] = [world(), sourceOf('n INT', numbers(3)), memorySink(), memorySink({ name: 'dead' })];
  const query = (bad, deadLetters) =>
    readStream(source)
      .writeStream({ ...SETTINGS, deadLetters })
      .foreachBatch((batch) => batch.map(throwsOn(bad)).writeTo(sink));
  await expect(w.tick(query(1, down(dead)))).rejects.toThrow('down');
  await w.tick(query(2, dead));
  expect([values(sink), lettered(dead)]).toEqual([[0, 2], [1]]);
});

test("rows that a sink refused survive a crash between its commit and the letters' write", async () => {
  const [w, source, picky, dead] = [world(), sourceOf('n INT', numbers(3)), refusing(), memorySink({ name: 'dead' })];
  const query = (deadLetters) =>
    readStream(source)
      .writeStream({ ...SETTINGS, deadLetters })
      .to(picky);
  await expect(w.tick(query(down(dead)))).rejects.toThrow('down');
  picky.index = 2;
  await expect(w.tick(query(undefined))).rejects.toMatchObject({ code: 'SINKS_CHANGED' });
  await w.tick(query(dead));
  expect(picky.held.kept).toEqual([{ n: 0 }, { n: 2 }]);
  expect(dead.rows()).toMatchObject([{ stage: 'sink picky', reason: 'too long', raw: '{"n":1}' }]);
});

test('a record that is bad for every sink is one letter, and identical bad records are one each', async () => {
  const dead = memorySink({ name: 'dead' });
  const stream = readStream(sourceOf('n INT', [{ n: 1 }, { n: 1 }]))
    .sql('FROM batch')
    .map(throwsOn(1));
  await world().tick(
    stream.writeStream({ ...SETTINGS, deadLetters: dead }).to(memorySink({ name: 'a' }), memorySink({ name: 'b' })),
  );
  expect(lettered(dead)).toEqual([1, 1]);
});

test('rows that fail in a batch that is only counted are dead letters too', async () => {
  const dead = memorySink({ name: 'dead' });
  const writer = readStream(sourceOf('n INT', numbers(3)))
    .map(throwsOn(0))
    .writeStream({ ...SETTINGS, deadLetters: dead });
  await world().tick(writer.foreachBatch(async (batch) => expect(await batch.map(throwsOn(2)).count()).toBe(1)));
  expect(lettered(dead)).toEqual([0, 2]);
});

test('a large batch that is mostly bad stops the lane, until the ceiling is raised', async () => {
  const [w, source, dead] = [world(), sourceOf('n INT', numbers(1000)), memorySink({ name: 'dead' })];
  const query = (maxBadRecordRatio) =>
    readStream(source)
      .map((row) => ({ n: row.n < 600 ? 0.5 : row.n }))
      .writeStream({ ...SETTINGS, deadLetters: dead, maxBadRecordRatio })
      .to(memorySink());
  await expect(w.tick(query())).rejects.toThrow(/600 of 1000 records are bad.*0\.5 does not fit INT/);
  expect(dead.rows()).toEqual([]);
  await w.tick(query(0.6));
  expect(dead.rows()).toHaveLength(600);
});

test('letters that all sinks share are stored once', async () => {
  const [w, dead] = [world(), memorySink({ name: 'dead' })];
  const put = vi.spyOn(w.objects, 'put');
  const stream = readStream(sourceOf('n INT', numbers(3))).map(throwsOn(1));
  await w.tick(
    stream.writeStream({ ...SETTINGS, deadLetters: dead }).to(memorySink({ name: 'a' }), memorySink({ name: 'b' })),
  );
  expect(lettered(dead)).toEqual([1]);
  expect(put.mock.calls.filter(([key]) => key.endsWith('-letters'))).toHaveLength(1);
});
