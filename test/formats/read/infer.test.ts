import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { fieldsToDdl } from '../../../lib/core/types.ts';
import { inferSchema } from '../../../lib/formats/read/infer.ts';
import { FLIGHTS_20K_JSON, tempFolder } from '../../services/index.ts';
import { readContent, writeFiles } from './support.ts';

const folder = tempFolder();

function infer(content) {
  writeFiles(folder, { sample: content });
  return inferSchema(join(folder, 'sample'));
}

test.each([
  [
    'csv',
    'id,zip,ok,day,at\n1,01234,true,2024-01-02,2024-01-02 00:00\n2,5,,,',
    'id BIGINT, zip STRING, ok BOOLEAN, day DATE, at TIMESTAMP',
  ],
  [
    'csv',
    'a,b,c,d\n1.50,12345678901234567890.123456789,1e-7,99999999999999999999',
    'a DECIMAL(18,2), b DECIMAL(38,9), c DOUBLE, d DECIMAL(38,0)',
  ],
  [
    'csv',
    'day,phone,fine,n\n01/02/2024,+4930123,2024-01-02T00:00:00.123456789Z,"1,234"',
    'day STRING, phone STRING, fine STRING, n STRING',
  ],
  ['csv', 'Sales\n\nOrder ID;net\n1;1.234,5\n2;1.000\n', '`Order ID` BIGINT, net DECIMAL(18,1)'],
  ['csv', '1\tx\n2\ty\n', '_c0 BIGINT, _c1 STRING'],
  [
    'json',
    '{"a":1,"b":{"c":[0.123456]},"d":"5"}\n{"a":1.5,"e":null,"d":5}',
    'a DECIMAL(18,1), b STRUCT<c ARRAY<DOUBLE>>, d STRING, e STRING',
  ],
  ['json', gzipSync('[{"id":9023393775362049}]'), 'id BIGINT'],
])('a %s sample gets types that read it without a bad record: case %#', async (format, content, ddl) => {
  expect(fieldsToDdl(await infer(content))).toBe(ddl);
  expect((await readContent(content, { format, schema: ddl })).bad).toEqual([]);
});

test('a file longer than the sample is judged by its start', async () => {
  expect(fieldsToDdl(await inferSchema(FLIGHTS_20K_JSON))).toBe(
    'date TIMESTAMP, delay BIGINT, distance BIGINT, origin STRING, destination STRING',
  );
});

test('a file with no records, or no file, is a clear error', async () => {
  await expect(infer('\n')).rejects.toThrow('no record to take columns from');
  await expect(inferSchema(folder)).rejects.toThrow('it is not a file');
});
