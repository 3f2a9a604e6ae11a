import { existsSync, readdirSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { fileSource, fileSourceFactory } from '../../../../lib/connectors/files/source/index.ts';
import { readStream } from '../../../../lib/index.ts';
import { writeFiles } from '../../../formats/read/support.ts';
import {
  createBucket,
  FLIGHTS_20K_JSON,
  loadFlights,
  run,
  tempFolder,
  usePython,
  useService,
} from '../../../services/index.ts';

afterEach(() => vi.restoreAllMocks());

/** A folder and a checkpoint. Each `drain` is a new process, as far as the source can tell. */
function setUp(defaults = {}) {
  const root = tempFolder();
  const input = join(root, 'in');
  const warnings = [];
  vi.spyOn(process.stderr, 'write').mockImplementation((text) => Boolean(warnings.push(text)));
  async function drain({ trigger = 'availableNow', onBatch, deadLetters, ...options } = {}) {
    const source = fileSource({ path: input, format: 'csv', schema: 'n INT', ...defaults, ...options });
    const [batches, progress] = [[], []];
    const query = readStream(source)
      .writeStream({ name: 'q', checkpointLocation: join(root, 'checkpoint'), deadLetters })
      .foreachBatch(async (batch) => {
        batches.push(await batch.collect());
        await onBatch?.();
      })
      .start({ trigger, onProgress: (batch) => progress.push(batch) });
    await query.awaitTermination();
    return { batches: batches.map((rows) => rows.map(({ n }) => n)), rows: batches.flat(), progress };
  }
  function put(files, atSeconds = 1_000_000) {
    writeFiles(input, files);
    for (const name of Object.keys(files)) utimesSync(join(input, name), atSeconds, atSeconds);
  }
  return { root, input, drain, put, warnings };
}

const crash = { onBatch: () => Promise.reject(new Error('crash')) };
const numbers = (count) => Array.from({ length: count }, (_, n) => n);

function letterSink() {
  const letters = [];
  const capabilities = { outputModes: ['append'], truncate: false, guarantee: 'at-least-once' };
  return {
    letters,
    name: 'dead',
    capabilities,
    addBatch: async (_, batch) => void letters.push(...(await batch.collect())),
  };
}

describe('which files are read', () => {
  test('one a batch, by modification time and then by name, with the rest as lag', async () => {
    const { drain, put } = setUp({ maxFilesPerTrigger: 1 });
    put({ 'b.csv': '3', 'a.csv': '2' }, 200);
    put({ 'z.csv': '1' }, 100);
    const { batches, progress } = await drain();
    expect(batches).toEqual([[1], [2], [3]]);
    expect(progress.map(({ lag }) => lag)).toEqual([2, 1, 0]);
  });

  test('a late file, whatever its name and time, and none twice', async () => {
    const { drain, put } = setUp();
    put({ 'm.csv': '1', 'later.csv': '' });
    await drain();
    put({ 'a.csv': '2', 'later.csv': '3' }, 1);
    expect((await drain()).batches).toEqual([[2, 3]]);
    expect((await drain()).batches).toEqual([]);
  });

  test('not those that arrive during an available-now run', async () => {
    const { drain, put } = setUp({ maxFilesPerTrigger: 1 });
    put({ a: '1', b: '2' }, 100);
    expect((await drain({ onBatch: () => put({ c: '3' }, 200) })).batches).toEqual([[1], [2]]);
  });

  const TREE = {
    ...{ 'a.csv': '1', 'b (1).txt': '2', 'k=v/c.csv': '3', 'sub/d.csv': '4', 'sub[2]/e.csv': '5' },
    ...{ _SUCCESS: '9', '.f.csv': '9', '_temporary/g.csv': '9', 'h.csv._COPYING_': '9', 'sub/.i.csv': '9' },
  };
  test.each([
    ['', {}, [1, 2, 3, 4, 5]],
    ['', { recursiveFileLookup: false }, [1, 2, 3]],
    ['', { pathGlobFilter: '[!a]*.csv' }, [3, 4, 5]],
    ['', { pathGlobFilter: '* (1).*' }, [2]],
    ['/*.{csv,txt}', {}, [1, 2]],
    ['/*/*.csv', {}, [3, 4, 5]],
    ['/su?', {}, [4]],
    ['/sub[2]/*.csv', {}, [5]],
    ['/a.csv', {}, [1]],
    ['/_temporary', {}, [9]],
  ])('the path in%s with %j', async (suffix, options, expected) => {
    const { drain, put, input } = setUp();
    put(TREE);
    expect((await drain({ path: input + suffix, ...options })).batches.flat()).toEqual(expected);
  });

  test.each([
    [{ latestFirst: true, maxFilesPerTrigger: 2 }, [[333, 22], [1]]],
    [{ maxBytesPerTrigger: 3 }, [[1, 22], [333]]],
    [{ maxBytesPerTrigger: 1 }, [[1], [22], [333]]],
    [{ fileNameOnly: true }, [[1, 22]]],
  ])('with %j', async (options, expected) => {
    const { drain, put } = setUp(options);
    for (const [at, [name, text]] of [
      ['a', '1'],
      ['b', '22'],
      ['x/a', '333'],
    ].entries())
      put({ [name]: text }, at + 1);
    expect((await drain()).batches).toEqual(expected);
  });

  test('maxFileAge spares a backlog, and counts the late files that it leaves out', async () => {
    const { drain, put, warnings } = setUp({ maxFileAge: '1 minute', maxFilesPerTrigger: 1 });
    put({ a: '1' }, 100);
    put({ b: '2' }, 1000);
    expect((await drain()).batches).toEqual([[1], [2]]);
    put({ c: '9', d: '9' }, 939);
    put({ e: '3' }, 940);
    expect((await drain()).batches).toEqual([[3]]);
    expect(warnings).toEqual([expect.stringMatching(/2 file\(s\).*older than maxFileAge/)]);
  });

  test('a missing folder is an error', async () => {
    await expect(setUp().drain()).rejects.toThrow(/input folder .*\/in does not exist/);
  });
});

describe('partition folders', () => {
  test.each([1, 30_000])('are columns, wherever the schema has them, for %i rows a file', async (count) => {
    const { drain, put } = setUp({ schema: 'day DATE, n INT, city STRING, at TIMESTAMP, rate DECIMAL(3,1)' });
    const lines = '12345\n'.repeat(count);
    put({ "day=2024-01-02/City=A%2F'B 50%/at=2024-01-02 03%3A04%3A05/rate=-0.5/a.csv": lines }, 1);
    put({ 'day=1969-12-31/city=__HIVE_DEFAULT_PARTITION__/at=/rate=1/b.csv': lines }, 2);
    const { rows } = await drain();
    expect([rows.length, rows[0], rows.at(-1)]).toEqual([
      count * 2,
      { day: '2024-01-02', n: 12345, city: "A/'B 50%", at: new Date('2024-01-02T03:04:05Z'), rate: '-0.5' },
      { day: '1969-12-31', n: 12345, city: null, at: null, rate: '1.0' },
    ]);
  });
});

describe('a file that changes', () => {
  test('between a plan and its replay is noticed', async () => {
    const { drain, put } = setUp();
    put({ a: '1' });
    await expect(drain(crash)).rejects.toThrow('crash');
    put({ a: '2' }, 2_000_000);
    await expect(drain()).rejects.toMatchObject({
      code: 'SOURCE_CHANGED',
      message: expect.stringContaining('/in/a was overwritten'),
    });
    expect((await drain({ acceptChangedFiles: true })).batches).toEqual([[2]]);
  });

  test('or goes, stops the replay until ignoreMissingFiles is set', async () => {
    const { drain, put, input } = setUp();
    put({ a: '1', b: '2', c: '3', d: '4' });
    await expect(drain(crash)).rejects.toThrow('crash');
    rmSync(join(input, 'b'));
    put({ e: '5' });
    await expect(drain()).rejects.toThrow('set ignoreMissingFiles');
    expect((await drain({ ignoreMissingFiles: true })).batches).toEqual([[1, 3, 4], [5]]);
  });

  test('between two of its pieces is noticed', async () => {
    const { drain, put } = setUp({ maxDecodedBytesPerTrigger: 40 });
    put({ a: numbers(50).join('\n') });
    await drain({ trigger: 'once' });
    put({ a: '7' });
    await expect(drain()).rejects.toThrow('was overwritten');
    expect((await drain({ acceptChangedFiles: true })).batches).toEqual([[7]]);
  });

  test('after its commit is reported, and not read again', async () => {
    const { drain, put, warnings } = setUp();
    put({ a: '1' });
    await drain();
    put({ a: '22' });
    expect((await drain()).batches).toEqual([]);
    expect(warnings).toEqual([expect.stringContaining('changed after they were read')]);
  });
});

describe('a large file', () => {
  const COUNT = 400;
  const values = numbers(COUNT).map((n) => ({ n: n === 390 ? 'bad' : n, s: `é\n"${n}` }));
  const csv = `s;n\r\n${values.map(({ n, s }) => `"${s.replace('"', '""')}";${n}\r\n`).join('')}`;
  const lines = values.map((value) => JSON.stringify(value)).join('\n');

  async function expectPieces({ drain }, place) {
    const deadLetters = letterSink();
    const first = await drain({ trigger: 'once', deadLetters });
    await expect(drain({ ...crash, deadLetters })).rejects.toThrow('crash');
    const rest = await drain({ deadLetters });
    expect(rest.batches.length).toBeGreaterThan(1);
    expect([...first.rows, ...rest.rows]).toEqual(values.filter(({ n }) => n !== 'bad'));
    expect(new Set(deadLetters.letters.map(({ origin }) => origin.split(', ')[1]))).toEqual(new Set([place]));
  }

  test.each([
    ['csv', 'a.csv', csv, {}, 'line 782'],
    ['csv', 'utf-16.csv', Buffer.from(`\ufeff${csv}`, 'utf16le'), {}, 'line 782'],
    ['csv', 'latin.csv', Buffer.from(csv, 'latin1'), { encoding: 'latin1' }, 'line 782'],
    ['json', 'lines.json', lines, {}, 'line 391'],
    ['json', 'lines.json.gz', gzipSync(lines), {}, 'line 391'],
    ['json', 'array.json', JSON.stringify(values), {}, 'line 1'],
  ])('of %s, %s, is split over batches and restarts', async (format, name, content, options, place) => {
    const scene = setUp({ format, schema: 'n INT, s STRING', maxDecodedBytesPerTrigger: 3500, ...options });
    scene.put({ [name]: content });
    await expectPieces(scene, place);
  });

  describe('that pyarrow wrote', async () => {
    const python = await usePython('pyarrow');
    test.each([
      ['parquet', 'parquet.write_table(table, path, row_group_size=30)'],
      ['parquet', 'parquet.write_table(table, path, row_group_size=250)'],
      ['orc', 'orc.write_table(table, path, stripe_size=1, batch_size=50)'],
    ])('as %s is split over batches and restarts: %s', async (format, write) => {
      const scene = setUp({ format, schema: 'n INT, s STRING', maxDecodedBytesPerTrigger: 7000 });
      scene.put({ a: JSON.stringify(values.map(({ n, s }) => ({ n: String(n), s }))) });
      const script = `import sys, json, pyarrow; from pyarrow import orc, parquet; path = sys.argv[1]
table = pyarrow.Table.from_pylist(json.load(open(path, encoding='utf8'))); ${write}`;
      await run(python, ['-c', script, join(scene.input, 'a')]);
      await expectPieces(scene, 'row 391');
    });
  });

  test('of real flights needs no option for its dates', async () => {
    const { rows } = await setUp().drain({
      path: FLIGHTS_20K_JSON,
      format: 'json',
      schema: 'date TIMESTAMP, delay INT',
    });
    const expected = (await loadFlights()).map(({ date, delay }) => ({ date: new Date(`${date} UTC`), delay }));
    expect(rows).toEqual(expected);
  });
});

describe('cleanSource', () => {
  test('deletes a file only after its commit, and reads a new one of the same name', async () => {
    const { drain, put, input } = setUp({ cleanSource: 'delete' });
    put({ a: '1' });
    await expect(drain(crash)).rejects.toThrow('crash');
    expect(readdirSync(input)).toEqual(['a']);
    await drain();
    expect(readdirSync(input)).toEqual([]);
    put({ a: '1' }, 2_000_000);
    expect((await drain()).batches).toEqual([[1]]);
  });

  test('spares a file that was overwritten after it was read', async () => {
    const { drain, put } = setUp({ cleanSource: 'delete' });
    put({ a: '1' });
    await drain({ trigger: 'once', onBatch: () => put({ a: '22' }) });
    expect((await drain()).batches).toEqual([[22]]);
  });

  test('archives, but leaves a file that became a dead letter', async () => {
    const { drain, put, root, input } = setUp();
    const deadLetters = letterSink();
    put({ 'x/a': '1', 'b.gz': gzipSync('2').subarray(0, 12) });
    const options = { cleanSource: 'archive', sourceArchiveDir: join(root, 'done'), deadLetters };
    expect((await drain(options)).batches).toEqual([[1]]);
    expect(deadLetters.letters).toMatchObject([{ origin: join(input, 'b.gz'), raw: null }]);
    expect(readFileSync(join(root, 'done/x/a'), 'utf8')).toBe('1');
    expect([existsSync(join(input, 'x/a')), existsSync(join(input, 'b.gz'))]).toEqual([false, true]);
  });

  test('refuses an archive that it would read', async () => {
    const { drain, put, input } = setUp({ cleanSource: 'archive' });
    put({ a: '1' });
    await expect(drain({ sourceArchiveDir: join(input, 'done') })).rejects.toThrow('is inside the input');
    expect((await drain({ sourceArchiveDir: join(input, '_done') })).batches).toEqual([[1]]);
  });
});

describe('on S3', () => {
  const s3 = useService('s3');

  test('reads a prefix, an object and a glob, in pieces, and notices an overwrite', async () => {
    const bucket = await createBucket(s3);
    await bucket.put('in/k=1/a b+é.csv', numbers(100).join('\n'));
    await bucket.put('in/k=1/', '');
    await bucket.put('in2/b.csv', '999');
    for (const path of ['in', 'in/k=1/a b+é.csv', 'in/k=*/*.csv']) {
      const { batches } = await setUp().drain({ path: `${bucket.url}/${path}`, maxDecodedBytesPerTrigger: 250 });
      expect([batches.length > 1, batches.flat()]).toEqual([true, numbers(100)]);
    }
    const { drain } = setUp({
      path: `${bucket.url}/in2`,
      cleanSource: 'archive',
      sourceArchiveDir: `${bucket.url}/done`,
    });
    await expect(drain(crash)).rejects.toThrow('crash');
    await bucket.put('in2/b.csv', '111');
    await expect(drain()).rejects.toThrow('was overwritten');
    await bucket.put('in2/b.csv', '999');
    expect((await drain({ trigger: 'once' })).batches).toEqual([[999]]);
    expect([await bucket.keys('in2/'), await bucket.keys('done/')]).toEqual([[], ['done/b.csv']]);
  });
});

describe('options', () => {
  test.each([
    ['json', { header: true }, '"header" is not supported. It does not apply to the format json'],
    ['parquet', { delimiter: ';' }, 'does not apply to the format parquet'],
    ['csv', { format: 'json' }, 'unknown option "format"'],
    ['csv', { schema: undefined }, '"schema" is required'],
    ['csv', { mode: 'PERMISSIVE' }, 'Set deadLetters'],
    ['csv', { cleanSource: 'archive' }, 'go together'],
    ['csv', { latestFirst: 'true', maxFileAge: '7d' }, 'Remove one of them'],
    ['deadLetters', { sep: ';' }, 'does not apply to the valueFormat json'],
  ])('%s refuses %j', (format, options, message) => {
    expect(() => fileSourceFactory(format).create({ path: 'in', schema: 'n INT', ...options })).toThrow(message);
  });

  test("are taken as text, in any case, under Spark's names", async () => {
    const { put, input, root } = setUp();
    put({ a: 'x:y\n1:2' });
    const source = fileSourceFactory('csv').create({ PATH: input, schema: 'y INT', Header: 'true', delimiter: ':' });
    const rows = [];
    const stream = readStream(source).writeStream({ name: 'q', checkpointLocation: join(root, 'checkpoint') });
    await stream
      .foreachBatch(async (batch) => rows.push(...(await batch.collect())))
      .start({ trigger: 'once' })
      .awaitTermination();
    expect(rows).toEqual([{ y: 2 }]);
  });
});
