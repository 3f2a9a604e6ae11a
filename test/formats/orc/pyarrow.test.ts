import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { fileSink, fileSource } from '../../../lib/connectors/files/index.ts';
import { fieldsToDdl } from '../../../lib/core/types.ts';
import { readStream } from '../../../lib/index.ts';
import { python } from '../../services/python.ts';
import { COMPRESSIONS, firstDifference, oracle, readOrc, readTruth, writeOrc } from './helpers.ts';
import { mutants } from './mutants.ts';

let folder: string;
let interpreter: string;
let truth: Awaited<ReturnType<typeof readTruth>>;
const at = (name) => join(folder, name);
const check = async (parquet, ...files) =>
  JSON.parse(await oracle(interpreter, 'check', at(parquet), ...files.map(at)));

beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'millrace-orc-'));
  interpreter = await python('pyarrow');
  await oracle(interpreter, 'make', folder, '11000');
  truth = await readTruth(at('truth.parquet'));
}, 600_000);

afterAll(() => rm(folder, { recursive: true, force: true }));

describe("reading pyarrow's files", () => {
  it.each(['uncompressed', 'zlib', 'snappy', 'lz4', 'zstd'])('gives equal values of every type: %s', async (codec) => {
    const { fields, stripes, rows, warnings } = await readOrc(await readFile(at(`${codec}.orc`)));
    expect(fieldsToDdl(fields)).toBe(fieldsToDdl(truth.fields));
    expect(stripes.length).toBeGreaterThan(1);
    expect(firstDifference(rows, truth.rows)).toBeUndefined();
    expect(warnings).toEqual([]);
  });

  it('keeps the times around the start of 1970, with and without a zone', async () => {
    const { rows } = await readOrc(await readFile(at('1969.orc')));
    expect(rows).toEqual((await readTruth(at('1969.parquet'))).rows.map(([time]) => [time, time]));
  });

  it('refuses a union, unless its column is not wanted', async () => {
    const bytes = await readFile(at('union.orc'));
    await expect(readOrc(bytes)).rejects.toThrow('has a union in the column "choice"');
    expect((await readOrc(bytes, { columns: ['ID'] })).rows).toEqual([[1n], [2n]]);
  });

  it.each(['small.orc', 'small-0.11.orc'])(
    'gives BAD_FILE or the right number of rows for each mutant of %s, which has no checksums',
    async (name) => {
      let refused = 0;
      for (const { bytes, label } of mutants(await readFile(at(name)), 500)) {
        const outcome = await readOrc(bytes).then(
          ({ rows }) => rows.length,
          (error) => error.code ?? error,
        );
        expect([150, 'BAD_FILE'], label).toContain(outcome);
        if (outcome === 'BAD_FILE') refused++;
      }
      expect(refused).toBeGreaterThan(250);
    },
  );
});

describe('pyarrow reading our files', () => {
  it('gets equal values of every type, in each compression, from one stripe and from many', async () => {
    for (const [index, compression] of COMPRESSIONS.entries()) {
      const stripeBytes = index % 2 ? undefined : 500_000;
      const bytes = await writeOrc(truth.fields, truth.chunks, { compression, stripeBytes });
      await writeFile(at(`ours-${compression}.orc`), bytes);
      expect(firstDifference((await readOrc(bytes)).rows, truth.rows)).toBeUndefined();
    }
    const files = COMPRESSIONS.map((compression) => `ours-${compression}.orc`);
    expect(await check('truth.parquet', ...files, '1969.orc')).toEqual([...files.map(() => []), [expect.any(String)]]);
  });

  it('gets the last second of 1969 exactly, and the writer warns that Spark will not', async () => {
    const { fields, chunks } = await readTruth(at('1969.parquet'));
    const warnings = [];
    await writeFile(at('ours-1969.orc'), await writeOrc(fields, chunks, { warn: (text) => warnings.push(text) }));
    expect(await check('1969.parquet', 'ours-1969.orc')).toEqual([[]]);
    expect(warnings).toEqual([expect.stringMatching(/"local" has a time within the last second of 1969/)]);
  });
});

describe('a pipeline', () => {
  let runs = 0;
  const copy = (source, sink) =>
    readStream(fileSource(source))
      .writeStream({ name: 'copy', checkpointLocation: at(`checkpoint-${runs++}`) })
      .to(fileSink({ name: 'out', ...sink }))
      .start({ trigger: 'availableNow' })
      .awaitTermination();
  const filesIn = async (name, extension) =>
    (await readdir(at(name), { recursive: true })).filter((file) => file.endsWith(extension)).sort();

  it("copies pyarrow's file to one that pyarrow finds equal", async () => {
    await copy({ format: 'orc', path: at('zlib.orc') }, { format: 'orc', path: at('copied') });
    const files = (await filesIn('copied', '.orc')).map((file) => join('copied', file));
    expect(await check('truth.parquet', ...files)).toEqual([[]]);
  });

  it('writes every type to partitions, and reads them back with the partition column', async () => {
    const lake = { format: 'orc', path: at('lake') };
    await copy({ format: 'parquet', path: at('truth.parquet') }, { ...lake, partitionBy: ['flag'] });
    expect((await filesIn('lake', '.orc')).map((file) => file.split('/')[0])).toEqual([
      'flag=__HIVE_DEFAULT_PARTITION__',
      'flag=false',
      'flag=true',
    ]);
    await copy({ ...lake, schema: fieldsToDdl(truth.fields) }, { format: 'parquet', path: at('back') });
    const { rows } = await readTruth(at('back/*.parquet'));
    expect(
      firstDifference(
        rows.sort(([a], [b]) => a - b),
        truth.rows,
      ),
    ).toBeUndefined();
  });

  it('stops at a damaged file, naming it and the cause, and writes none of its rows', async () => {
    const bytes = await writeOrc(truth.fields, truth.chunks.slice(0, 1));
    bytes[bytes.length >> 1] ^= 1;
    await mkdir(at('damaged'));
    await writeFile(at('damaged/a.orc'), bytes);
    await expect(
      copy({ format: 'orc', path: at('damaged') }, { format: 'orc', path: at('damaged-out') }),
    ).rejects.toMatchObject({
      code: 'BAD_FILE',
      message: expect.stringMatching(/a\.orc.*stripe 0.*does not match its checksum/),
    });
    expect((await filesIn('.', '.orc')).filter((file) => file.startsWith('damaged-out'))).toEqual([]);
  });
});
