import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fileSink, fileSinkFactory } from '../../../../lib/connectors/files/sink/index.ts';
import { memorySink } from '../../../../lib/connectors/memory/index.ts';
import { systemClock } from '../../../../lib/core/clock.ts';
import { readStream, timestampFromMicros } from '../../../../lib/index.ts';
import { MemoryObjects } from '../../../../lib/stores/memory-objects.ts';
import { tempFolder } from '../../../services/index.ts';
import { drain, queryOf, sourceOf } from '../../memory/run.ts';
import { write } from './direct.ts';
import { dataFiles, idsByFile, textOf } from './listing.ts';

const jsonSink = (path, options = {}) => fileSink({ name: 'lake', path, format: 'json', ...options });
const keyed = (...keys) => keys.map((key, id) => ({ id, key }));

describe('partition folders', () => {
  test.each([
    ['STRING', '..', 'key=..'],
    ['STRING', '../../etc', 'key=..%2F..%2Fetc'],
    ['STRING', '"#%\'*/:=?\\{[]^\x7f\n\0', 'key=%22%23%25%27%2A%2F%3A%3D%3F%5C%7B%5B%5D%5E%7F%0A%00'],
    ['STRING', 'a b+}é😀', 'key=a b+}é😀'],
    ['STRING', null, 'key=__HIVE_DEFAULT_PARTITION__'],
    ['STRING', '__HIVE_DEFAULT_PARTITION__', 'key=%5F_HIVE_DEFAULT_PARTITION__'],
    ['DATE', '2024-02-29', 'key=2024-02-29'],
    ['TIMESTAMP', timestampFromMicros(1_000_120n), 'key=1970-01-01 00%3A00%3A01.00012'],
    ['DECIMAL(4,2)', '-1.5', 'key=-1.50'],
    ['BIGINT', 9023393775362049n, 'key=9023393775362049'],
    ['BOOLEAN', true, 'key=true'],
    ['DOUBLE', Number.NaN, 'key=NaN'],
  ])('case %#, a %s, is named as in Hive and left out of the file', async (type, key, folder) => {
    const path = tempFolder();
    await write(jsonSink(path, { partitionBy: ['KEY'] }), 0, `id INT, key ${type}`, keyed(key, null));
    const expected =
      key === null
        ? [[folder, [0, 1]]]
        : [
            [folder, [0]],
            ['key=__HIVE_DEFAULT_PARTITION__', [1]],
          ];
    expect(idsByFile(path).sort()).toEqual(expected.sort());
    expect(textOf(path)).not.toContain('key');
  });

  test("nest in the order given, and a column's name cannot escape or hide its folder", async () => {
    const path = tempFolder();
    await write(jsonSink(path, { partitionBy: ['../b', 'a'] }), 0, 'id INT, a INT, `../b` INT', [
      { id: 0, a: 1, '../b': 2 },
    ]);
    expect(idsByFile(path)).toEqual([['%2E.%2Fb=2/a=1', [0]]]);
  });

  test('the two zeros of a DOUBLE each keep their rows', async () => {
    const path = tempFolder();
    await write(jsonSink(path, { partitionBy: ['key'] }), 0, 'id INT, key DOUBLE', keyed(0, -0));
    expect(Object.fromEntries(idsByFile(path))).toEqual({ 'key=0.0': [0], 'key=-0.0': [1] });
  });

  test("an empty string shares the null's folder, with one warning", async () => {
    const [path, warnings] = [tempFolder(), []];
    const sink = jsonSink(path, { partitionBy: ['key'] });
    for (const batchId of [0, 1]) {
      await write(sink, batchId, 'id INT, key STRING', keyed('', null), { warn: (message) => warnings.push(message) });
    }
    expect(idsByFile(path)).toEqual([0, 1, 0, 1].map((id) => ['key=__HIVE_DEFAULT_PARTITION__', [id]]));
    expect(warnings).toEqual([expect.stringMatching(/empty "key".*read back as null/)]);
  });

  test('a value too long for a folder fails the batch, and is a dead letter once those are set', async () => {
    const [path, dead, checkpointLocation] = [tempFolder(), memorySink({ name: 'dead' }), tempFolder()];
    const source = sourceOf('id INT, key STRING', keyed('a'.repeat(251), 'é'.repeat(126), 'b'));
    const sink = jsonSink(path, { partitionBy: ['key'] });
    await expect(drain(queryOf(source, sink, { checkpointLocation }))).rejects.toThrow(/row 1.*"key".*255 bytes/);
    expect(dataFiles(path)).toEqual([]);
    await drain(queryOf(source, sink, { checkpointLocation, deadLetters: dead }));
    expect(idsByFile(path).map(([, ids]) => ids)).toEqual([[0], [2]]);
    expect(dead.rows()).toMatchObject([{ stage: 'sink lake', origin: 'memory partition 0, row 1' }]);
  });

  test('a batch whose every row is too long for an S3 key writes only its head', async () => {
    const [store, refused] = [new MemoryObjects('s3://lake', systemClock), []];
    await write(jsonSink('s3://lake', { partitionBy: ['key'] }), 0, 'id INT, key STRING', keyed('/'.repeat(340)), {
      openObjects: async () => store,
      seal: async (rows) => String(refused.push(...rows)),
    });
    expect(refused).toEqual([{ index: 0, reason: expect.stringMatching(/a path longer than 1024 bytes/) }]);
    expect(await Array.fromAsync(store.list(''))).toMatchObject([{ key: expect.stringMatching(/_head$/) }]);
  });

  test.each([
    ['ignores', true, [1, 3]],
    ['keeps', false, []],
  ])('on a disk that %s case, values that would merge are refused', async (_, ignoresCase, expected) => {
    const [store, refused] = [new MemoryObjects('/lake', systemClock), []];
    const read = store.read.bind(store);
    if (ignoresCase) store.read = (key) => read(key.toLowerCase());
    const sink = jsonSink('/lake', { partitionBy: ['key'] });
    const context = { openObjects: async () => store, seal: async (rows) => String(refused.push(...rows)) };
    await write(sink, 0, 'id INT, key STRING', keyed('ab'), context);
    await write(sink, 1, 'id INT, key STRING', keyed('ab', 'AB', 'CD', 'cd'), context);
    expect(refused.map(({ index }) => index)).toEqual(expected);
    expect(await Array.fromAsync(store.list('key='))).toHaveLength(5 - expected.length);
  });

  test.each([
    [
      'past maxPartitionsPerBatch',
      { partitionBy: ['key'], maxPartitionsPerBatch: 2 },
      3,
      /raise maxPartitionsPerBatch/,
    ],
    ['of too many files', { maxRecordsPerFile: 1 }, 100_001, /Raise maxRecordsPerFile/],
  ])('a batch %s writes nothing', async (_, options, count, message) => {
    const path = tempFolder();
    const select = `SELECT range::INT AS id, range::INT AS key FROM range(${count})`;
    await expect(write(jsonSink(path, options), 0, 'id INT, key INT', select)).rejects.toThrow(message);
    expect(readdirSync(path)).toEqual([]);
  });

  test.each([250, 450])('%i partitions get one file each', async (count) => {
    const store = new MemoryObjects('s3://lake', systemClock);
    const select = `SELECT range::INT AS id, (range % ${count})::INT AS key FROM range(${count * 2})`;
    await write(jsonSink('s3://lake', { partitionBy: ['key'] }), 0, 'id INT, key INT', select, {
      openObjects: async () => store,
    });
    const objects = await Array.fromAsync(store.list('key='));
    expect(objects).toHaveLength(count);
    for (const { key } of objects) {
      const id = Number(/\d+/.exec(key));
      const [bytes] = await Array.fromAsync((await store.read(key)).body);
      expect(Buffer.from(bytes).toString()).toBe(`{"id":${id}}\n{"id":${id + count}}\n`);
    }
  });
});

test.each([
  [
    [],
    [
      ['', [0, 1]],
      ['', [2, 3]],
      ['', [4]],
    ],
  ],
  [
    ['key'],
    [
      ['key=a', [0, 2]],
      ['key=a', [3, 4]],
      ['key=b', [1]],
    ],
  ],
])('maxRecordsPerFile deals rows to files in order, with partitionBy %j', async (partitionBy, expected) => {
  const path = tempFolder();
  await write(jsonSink(path, { partitionBy, maxRecordsPerFile: 2 }), 0, 'id INT, key STRING', keyed(...'abaaa'));
  expect(idsByFile(path)).toEqual(expected);
});

test('a one-off write obeys its save mode, and an overwrite spares hidden files', async () => {
  const path = tempFolder();
  const save = (mode, id) =>
    readStream(sourceOf('id INT', id ? [{ id }] : []))
      .write({ mode })
      .to(jsonSink(path));
  const ids = () =>
    idsByFile(path)
      .flatMap(([, found]) => found)
      .sort();
  writeFileSync(join(path, '_SUCCESS'), '');
  await save('errorIfExists', 1);
  await expect(save('errorIfExists', 2)).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
  await save('ignore', 3);
  await save('append', 4);
  expect(ids()).toEqual([1, 4]);
  mkdirSync(join(path, 'day=1'));
  writeFileSync(join(path, 'day=1/000000_0'), '{"id":0}\n');
  await save('overwrite', 5);
  expect(ids()).toEqual([5]);
  await save('overwrite');
  expect(readdirSync(path).sort()).toEqual(['_SUCCESS', '_millrace']);
});

test.each([
  [{ format: 'avro' }, /"format" is not valid/],
  [{ format: undefined }, /"format" is required/],
  [{ format: 'parquet', header: true }, /parquet sink: .*"header".*only to CSV/],
  [{ format: 'orc', lineSep: '\n' }, /only to JSON, CSV and text/],
  [{ compression: 'snappy' }, /"compression" is not valid/],
  [{ timestampFormat: 'yyyy' }, /strftime/],
  [{ partitonBy: ['a'] }, /partitionBy/],
  [{ format: 'csv', sep: '"' }, /"sep" cannot hold the quote/],
  [{ format: 'csv', nullValue: 'a,b' }, /"nullValue"/],
])('the options %j are refused', (options, message) => {
  expect(() => jsonSink('out', options)).toThrow(message);
});

test.each([
  [{ partitionBy: ['nme'] }, /no column "nme".*name/],
  [{ partitionBy: ['name', 'NAME'] }, /twice/],
  [{ partitionBy: ['tags'] }, /ARRAY<INT>/],
  [{ format: 'text' }, /one STRING column/],
])('%j is refused before any row is read', async (options, message) => {
  const query = queryOf(sourceOf('name STRING, tags ARRAY<INT>'), jsonSink(tempFolder(), options));
  await expect(drain(query)).rejects.toThrow(message);
});

test("a provider's sink takes Spark's options as text, in any case", async () => {
  const path = tempFolder();
  const options = {
    name: 'a',
    PATH: path,
    Header: 'true',
    delimiter: '\\t',
    partitionby: 'c',
    compression: 'UNCOMPRESSED',
  };
  await write(fileSinkFactory('csv').create(options), 0, 'a INT, b INT, c INT', [{ a: 1, b: 2, c: 3 }]);
  expect(textOf(path)).toBe('a\tb\n1\t2\n');
});
