import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../../lib/core/limits.ts';
import { readContent, SHARED_DATA } from './support.ts';

const schema = 'order_id INT, name STRING, amount DECIMAL(8,2)';
const ROWS = [
  { order_id: 1, name: 'Zoë, "Z"', amount: '1234.50' },
  { order_id: 2, name: '€', amount: null },
];
const CSV = 'order_id,name,amount\n1,"Zoë, ""Z""",1234.50\n2,€,\n';
const JSON_LINES = '{"order_id":1,"name":"Zoë, \\"Z\\"","amount":1234.50}\n{"order_id":2,"name":"€"}\n';

const csv = (content, options = {}, keepsRaw = true) =>
  readContent(content, { format: 'csv', schema, ...options }, keepsRaw);
const json = (content, options = {}, keepsRaw = true) =>
  readContent(content, { format: 'json', schema, ...options }, keepsRaw);

describe.each([
  ['CSV', csv, CSV],
  ['JSON lines', json, JSON_LINES],
])('%s gives the same rows', (_, read, text) => {
  test.each([
    ['with a byte-order mark', `\ufeff${text}`],
    ['in UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['in UTF-16BE without a mark', Buffer.from(text, 'utf16le').swap16()],
    ['in UTF-32', iconv.encode(text, 'utf-32be', { addBOM: true })],
    ['in a code page', iconv.encode(text, 'windows-1252'), { encoding: 'cp1252' }],
    ['with a mark that contradicts encoding', `\ufeff${text}`, { encoding: 'cp1252' }],
    ['with CR LF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['with blank lines and Ctrl-Z', `\n${text.replaceAll('\n', '\n \n')}\x1a`],
    ['with no last line end', text.trimEnd()],
    ['gzipped, in two members', Buffer.concat([gzipSync(text.slice(0, 9)), gzipSync(text.slice(9))])],
    ['gzipped UTF-16', gzipSync(Buffer.from(`\ufeff${text}`, 'utf16le'))],
  ])('%s', async (_, content, options) => expect(await read(content, options)).toMatchObject({ rows: ROWS, bad: [] }));

  test('or, in an undeclared code page, bad records that name the option', async () => {
    const { rows, bad } = await read(iconv.encode(text, 'windows-1252'));
    expect(rows).toEqual([]);
    expect(bad[0].reason).toMatch(/not valid UTF-8. Set encoding/);
    expect(bad[0].raw).toContain('Zo\xeb');
  });
});

describe('CSV', () => {
  test.each([
    ['no header', CSV.slice(CSV.indexOf('\n'))],
    ['semicolons and decimal commas', 'order_id;name;amount\n1;"Zoë, ""Z""";1.234,50\n2;€;\n'],
    ['tabs', 'order_id\tname\tamount\n1\tZoë, "Z"\t1,234.50\n2\t€\t\n'],
    ['a sep= line', 'sep=:\norder_id:name:amount\n1:Zoë, "Z":1234.5\n2:€:\n'],
    ['a title and empty rows', `Orders of May,,\n,,\n${CSV},,\n`],
    ['other spellings in the header', CSV.replace('order_id,name', ' Order ID ,"NAME"')],
    ['reordered and extra columns', 'amount,x,name,order_id\n1234.5,,"Zoë, ""Z""",1\n,y,€,2'],
    ['a separator after each row', 'order_id,name,amount\n1,"Zoë, ""Z""",1234.5,\n2,€,,\n'],
    ['a space after each separator', 'order_id, name, amount\n1, "Zoë, ""Z""", 1234.5\n2, €, \n'],
    ['a repeated header', CSV.replace('2,€', '\ufefforder_id,name,amount\n2,€')],
    ['backslash escapes', CSV.replace('""Z""', '\\"Z\\"'), { escape: '\\' }],
    ['a word for null', CSV.replace('€,', '€,NA'), { nullValue: 'NA' }],
    ['other names', CSV.replace('order_id,name,amount', 'a,b,c'), { header: true, enforceSchema: true }],
    ['comments', `# "a\n${CSV}#,b\n`, { comment: '#' }],
    ['padding', CSV.replace('€', ' € '), { ignoreLeadingWhiteSpace: true, ignoreTrailingWhiteSpace: true }],
  ])('with %s gives the same rows', async (_, content, options) => {
    expect(await csv(content, options)).toMatchObject({ rows: ROWS, bad: [] });
  });

  test.each([
    ['1,a,"1,234"', 'Set decimalSeparator'],
    ['1;a;1.234', 'Set decimalSeparator'],
    ['1,a,N/A', 'set nullValue'],
    ['1,"a \\"b\\"",2', 'set escape'],
    ['1,a', 'has 2 cells, not 3'],
    ['1,a,2,3', 'has 4 cells, not 3'],
    ['1.7,a,2', 'column "order_id": "1.7" does not fit INT'],
  ])('rejects %s and says why', async (line, reason) => {
    expect(await csv(line)).toMatchObject({ rows: [], bad: [{ raw: line, reason: expect.stringContaining(reason) }] });
  });

  test('takes decimalSeparator for a number that has two readings', async () => {
    expect((await csv('1;a;1.234', { decimalSeparator: ',' })).rows[0].amount).toBe('1234.00');
  });

  test('rejects a row that a stray separator shifted, though its last cell is empty', async () => {
    const { bad } = await csv('a,b,c\n1,x,y\n2,Smith, John,\n', { schema: 'a INT, b STRING, c STRING' });
    expect(bad).toMatchObject([{ origin: 'FILE, line 3' }]);
  });

  test('counts lines through quoted line ends, and goes on after a quote that never closes', async () => {
    const { rows, origins, bad } = await csv('order_id,name,amount\n1,"a\r\nb",1\n2,"open,2\n3,c,3\n');
    expect(rows.map(({ name }) => name)).toEqual(['a\r\nb', 'c']);
    expect(origins).toMatchObject([{ position: 2, raw: '1,"a\r\nb",1' }, { position: 5 }]);
    expect(bad).toMatchObject([{ origin: 'FILE, line 4', raw: '2,"open,2' }]);
  });

  test('tells empty text from null, and keeps empty rows when told to', async () => {
    const options = { schema: 'a STRING, b STRING, c STRING NOT NULL', skipEmptyRows: false };
    expect((await csv('"",,\n', options)).rows).toEqual([{ a: '', b: null, c: '' }]);
  });

  test('warns of the title that it skips', async () => {
    expect((await csv(`Orders\n${CSV}`)).warnings).toEqual([expect.stringContaining('skipped 1 title row(s)')]);
  });

  test.each([
    ['order_id,name\n1,a', /lacks "amount".*allowMissingColumns/],
    ['a,b,c\n1,a,2', /lacks "order_id".*enforceSchema/],
    ['order_id,Name,NAME,amount\n', /has "name" twice/],
    ['1,a,2\norder_id,name,amount\n', /header on line 1/],
  ])('stops at the header of %j, with dead letters too', async (content, message) => {
    await expect(csv(content, { header: true })).rejects.toThrow(message);
  });

  test('reads a missing column as null when told to', async () => {
    expect((await csv('name,order_id\na,1', { allowMissingColumns: true })).json).toEqual([
      '{"order_id":1,"name":"a","amount":null}',
    ]);
  });

  const folder = join(SHARED_DATA, 'csv');
  test.skipIf(!existsSync(folder))('gives the rows that csv-spectrum expects (needs ../shared/data)', async () => {
    const names = readdirSync(folder).filter((name) => name.endsWith('.csv'));
    expect(names.length).toBeGreaterThan(5);
    for (const name of names) {
      const expected = JSON.parse(readFileSync(join(folder, name.replace('.csv', '.json')), 'utf8'));
      const ddl = Object.keys(expected[0])
        .map((column) => `${column} STRING`)
        .join();
      // A checkout can take the CRs out of the file that is named for them.
      const text = readFileSync(join(folder, name), 'utf8').replace(/\r?\n/g, name.includes('crlf') ? '\r\n' : '$&');
      expect((await csv(text, { header: true, schema: ddl })).rows, name).toEqual(expected);
    }
  });
});

describe('JSON', () => {
  const objects = JSON_LINES.trim().split('\n');
  const pretty = (text) => JSON.stringify(JSON.parse(text), null, 2);
  test.each([
    ['an array', `[${objects}]`],
    ['an indented array', pretty(`[${objects}]`)],
    ['indented objects', objects.map(pretty).join('\n')],
    ['objects with nothing between them', objects.join('')],
    ['an array a line', objects.map((text) => `[${text}]\n`).join('')],
    ['joined files', objects.map((text) => `\ufeff${text}\n`).join('')],
  ])('as %s gives the same rows', async (_, content) => {
    expect(await json(content)).toMatchObject({ rows: ROWS, bad: [] });
  });

  test('a broken first line does not take the others with it', async () => {
    for (const line of ['{"order_id":', '[INFO] started', '{']) {
      expect(await json(`${line}\n${JSON_LINES}`)).toMatchObject({
        rows: ROWS,
        bad: [{ origin: 'FILE, line 1', raw: line }],
      });
    }
  });

  test('an array goes on after a bad element, and names its line', async () => {
    const { rows, bad } = await json(`[\n${objects[0]},\n7,\n{"order_id":1.7},\n${objects[1]},\n{"order_id"`);
    expect(rows).toEqual(ROWS);
    expect(bad.map(({ origin }) => origin)).toEqual(['FILE, line 3', 'FILE, line 4', 'FILE, line 6']);
  });
});

test('text gives every line, blank ones too', async () => {
  expect((await readContent('a\r\n\n b\rc', { format: 'text' })).rows.map(({ value }) => value)).toEqual([
    'a',
    '',
    ' b',
    'c',
  ]);
});

describe('past a limit', () => {
  test('a line is a bad record, and the next is read under its own number', async () => {
    const long = `{"name":"${'x'.repeat(LIMITS.recordBytes * 1.5)}"}`;
    const { rows, origins, bad } = await json(JSON_LINES.replace('\n', `\n${long}\r\n`));
    expect(rows).toEqual(ROWS);
    expect(origins[1].position).toBe(3);
    expect(bad).toMatchObject([{ origin: 'FILE, line 2', reason: expect.stringContaining('limit of 16 MiB') }]);
  });

  test('a gzip bomb is refused before a row of it is read', async () => {
    const member = gzipSync(Buffer.alloc(2 ** 24, '1\n'));
    const { rows, bad } = await readContent(Buffer.concat(Array(64).fill(member)), { format: 'text' });
    expect(rows).toEqual([]);
    expect(bad).toMatchObject([{ origin: 'FILE', reason: expect.stringContaining('decompresses to more than') }]);
  });
});

describe('a file that cannot be read', () => {
  const long = gzipSync(JSON_LINES.repeat(10_000));
  test.each([
    ['gzip that is cut short', long.subarray(0, -20), 'gzip data is damaged'],
    ['gzip with a wrong checksum', Buffer.concat([long.subarray(0, -8), Buffer.alloc(8)]), 'gzip data is damaged'],
    ['a workbook', Buffer.from('504b030414000000', 'hex'), 'Excel'],
  ])('%s gives no row and one dead letter, or else an error', async (_, content, reason) => {
    expect(await json(content)).toMatchObject({
      rows: [],
      bad: [{ origin: 'FILE', reason: expect.stringContaining(reason) }],
    });
    await expect(json(content, {}, false)).rejects.toMatchObject({
      code: 'BAD_FILE',
      message: expect.stringContaining(reason),
    });
  });

  test('an unknown encoding is refused', async () => {
    await expect(csv(CSV, { encoding: 'klingon' })).rejects.toThrow('"klingon" is not supported');
  });
});

describe('dead letters', () => {
  const letters = (...raws) =>
    raws.map((raw) => JSON.stringify({ stage: 'decode', rawEncoding: 'utf8', ...raw })).join('\n');
  const read = (content, options) => readContent(content, { format: 'deadLetters', schema, ...options });

  test('are decoded again, and one that is still bad keeps its record', async () => {
    const [first, second] = JSON_LINES.split('\n');
    const base64 = { raw: Buffer.from(second).toString('base64'), rawEncoding: 'base64' };
    const { rows, bad } = await read(letters({ raw: first }, { raw: '{"order_id":1.7}' }, base64, { raw: null }));
    expect(rows).toEqual(ROWS);
    expect(bad).toMatchObject([
      { raw: '{"order_id":1.7}' },
      { reason: expect.stringContaining('not a dead letter with a record') },
    ]);
  });

  test("of CSV take their file's columns and separator", async () => {
    const options = { valueFormat: 'csv', sep: ';', csvColumns: 'name,amount,order_id' };
    expect((await read(letters({ raw: '€;;2' }), options)).rows).toEqual([ROWS[1]]);
  });
});
