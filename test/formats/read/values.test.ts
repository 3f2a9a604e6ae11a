import { describe, expect, test } from 'vitest';
import { schema } from '../../../lib/core/column-type.ts';
import { declareOptions } from '../../../lib/core/options.ts';
import { jsonDecoder, textDecoder, valueOptions } from '../../../lib/formats/read/json.ts';
import { decodeText } from '../../../lib/formats/read/text-encoding.ts';

const fromText = (type, text, options = {}) => textDecoder(schema(`v ${type}`).fields[0].type, options)(text);
const fromJson = (ddl, json, options = {}) => jsonDecoder(schema(ddl).fields, options)(Buffer.from(json));
const micros = (iso, extra = 0n) => BigInt(Date.parse(iso)) * 1000n + extra;

describe('a value from text', () => {
  test.each([
    ['BIGINT', '9023393775362049', 9023393775362049n],
    ['BIGINT', '-9223372036854775808', -(2n ** 63n)],
    ['INT', ' +12.0 ', 12],
    ['INT', '1e3', 1000],
    ['DECIMAL(29,9)', '12345678901234567890.123456789', 12345678901234567890123456789n],
    ['DOUBLE', '-Infinity', Number.NEGATIVE_INFINITY],
    ['DOUBLE', '123456789012345670000', 1.2345678901234567e20],
    ['BOOLEAN', 'TRUE', true],
    ['BINARY', '/wA=', Buffer.of(255, 0)],
    ['STRING', ' 😀 ', ' 😀 '],
    ['ARRAY<INT>', '[1, null]', [1, null]],
    ['DATE', '0001-01-01', -719162],
    ['DATE', '1970-01-02 00:00:00', 1],
  ])('%s reads %j', (type, text, cell) => expect(fromText(type, text)).toEqual(cell));

  test.each([
    ['INT', '1.7'],
    ['INT', '2147483648'],
    ['INT', '0x10'],
    ['INT', ''],
    ['BIGINT', '9223372036854775808'],
    ['DECIMAL(4,2)', '1.005'],
    ['DOUBLE', '9023393775362049'],
    ['DOUBLE', '1e400'],
    ['DOUBLE', '1e-400'],
    ['FLOAT', '16777217'],
    ['BINARY', 'not base64!'],
    ['DATE', '2023-02-29'],
    ['DATE', '2024-01-02 10:00'],
    ['TIMESTAMP', '2024-01-02 24:00:00'],
    ['TIMESTAMP', '2024-01-02 10:00 CST'],
    ['TIMESTAMP', '45293.5'],
    ['TIMESTAMP', '202401021530'],
    ['TIMESTAMP', '1/2/24'],
  ])('%s refuses %j, and names it', (type, text) => expect(() => fromText(type, text)).toThrow(JSON.stringify(text)));
});

describe('a timestamp', () => {
  test.each([
    ['2024-03-25T14:05:00Z'],
    ['2024-03-25 22:05:00+08:00'],
    ['2024-03-25 09:05:00 -0500'],
    ['2024/03/25 14:05'],
    ['2024-3-25 2:05 PM'],
    ['25/03/2024 14:05:00'],
    ['3/25/2024, 2:05:00 PM'],
    ['25-Mar-2024 14:05'],
    ['March 25th, 2024 14:05'],
    ['Mon, 25 Mar 2024 14:05:00 GMT'],
    ['Mon Mar 25 14:05:00 UTC 2024'],
    ['25/Mar/2024:15:05:00 +0100'],
    ['2024-03-25T15:05+01:00[Europe/Paris]'],
    ['20240325T140500Z'],
    ['1711375500'],
    ['1711375500000'],
    ['1711375500000000000'],
    ['2024-03-25 10:05', { timeZone: 'America/New_York' }],
    ['2024-03-25T14:05:00Z', { timeZone: '+08:00', timestampFormat: 'dd.MM.yyyy' }],
    ['25.3.24 2:05 pm', { timestampFormat: 'dd.MM.yy hh:mm a' }],
    ['202403251405', { timestampFormat: 'yyyyMMddHHmm[ss]' }],
    ["2024 085 at 14 o'clock 05", { timestampFormat: "yyyy DDD 'at' HH 'o''clock' mm" }],
  ])('%s %j', (text, options) => expect(fromText('TIMESTAMP', text, options)).toBe(micros('2024-03-25T14:05Z')));

  test('keeps microseconds, and drops nanoseconds only when told to', () => {
    expect(fromText('TIMESTAMP', '1969-12-31T23:59:59.999999000Z')).toBe(-1n);
    expect(() => fromText('TIMESTAMP', '1970-01-01T00:00:00.0000019Z')).toThrow('Set truncateNanos');
    expect(fromText('TIMESTAMP', '1970-01-01T00:00:00.0000019Z', { truncateNanos: true })).toBe(1n);
    expect(fromText('TIMESTAMP', '-1.5', { timestampFormat: 'epochMillis' })).toBe(-1500n);
  });

  test('never guesses day against month', () => {
    expect(() => fromText('DATE', '01/02/2024')).toThrow('Set dateFormat to "dd/MM/yyyy" or "MM/dd/yyyy"');
    expect(() => fromText('TIMESTAMP', '01.02.2024 10:00')).toThrow('Set timestampFormat to "dd.MM.yyyy HH:mm"');
    expect(fromText('DATE', '01/02/1970', { dateFormat: 'dd/MM/yyyy' })).toBe(31);
    expect(() => fromText('DATE', '1970-01-13', { dateFormat: 'yyyy-dd-MM' })).toThrow('is not a DATE');
  });

  test('is the earlier instant when the clocks showed it twice, and bad when they skipped it', () => {
    const options = { timeZone: 'America/New_York' };
    expect(fromText('TIMESTAMP', '2024-11-03 01:30', options)).toBe(micros('2024-11-03T05:30Z'));
    expect(fromText('TIMESTAMP', '2024-11-03 02:30', options)).toBe(micros('2024-11-03T07:30Z'));
    expect(() => fromText('TIMESTAMP', '2024-03-10 02:30', options)).toThrow('skipped');
  });

  test.each([
    [{ timeZone: 'CST' }, 'is not a time zone'],
    [{ dateFormat: 'YYYY-MM-DD' }, 'case-sensitive'],
    [{ dateFormat: 'yyyy-mm-dd' }, 'a month (MM)'],
    [{ timestampFormat: 'yyyy-MM-dd hh:mm' }, 'HH for 0 to 23'],
    [{ timestampFormat: 'yyyy-MM-dd HH:MM' }, 'repeats a part'],
  ])('refuses the options %j', (options, message) => {
    expect(() => declareOptions('test', valueOptions).parse(options)).toThrow(message);
  });
});

describe('a JSON record', () => {
  test('keeps numbers as they were written, at any depth', () => {
    const ddl = 'a DECIMAL(18,2), b STRUCT<c: ARRAY<BIGINT>>, m MAP<INT, DOUBLE>, s STRING, t TIMESTAMP';
    const json = '{"a":1234567890123456.78,"b":{"c":[9023393775362049]},"m":{"1":"NaN"},"s":{"x": 1.50},"t":10}';
    expect(fromJson(ddl, json)).toEqual([
      123456789012345678n,
      [[9023393775362049n]],
      [[1, Number.NaN]],
      '{"x": 1.50}',
      10_000_000n,
    ]);
  });

  test('takes a key in another case only when none is spelled as the column', () => {
    expect(fromJson('id INT, e STRING', '{"ID":1,"E":5,"e":"trade","other":[{}]}')).toEqual([1, 'trade']);
  });

  test.each([
    ['{"a":{"b":1.7}}', 'column "a.b": "1.7" does not fit INT'],
    ['{"a":[1]}', 'column "a": [1] does not fit STRUCT<b INT>'],
    ['{"a":{}}', 'column "a.b": it is null or missing'],
    ['{"a":null,"a":null}', 'column "a": its key appears twice'],
    ['{"m":{"k":1,"k":2}}', 'the key "k" appears twice'],
    ['{"s":"\\ud800"}', 'half of a surrogate pair'],
    ['{"s":"a",}', 'not JSON: unexpected "}" at character 10'],
    ['{"s":"a"} x', 'not JSON'],
    ['{"s":"a', 'it ends too soon'],
    ['[1]', 'is not a JSON object'],
    [`{"x":${'['.repeat(100_000)}`, 'nested more than 32 deep'],
    [Buffer.from('{"s":"\xe9"}', 'latin1'), 'not valid UTF-8'],
  ])('is refused: case %#', (json, message) => {
    expect(() => fromJson('a STRUCT<b: INT NOT NULL>, m MAP<STRING, INT>, s STRING', json)).toThrow(message);
  });
});

describe('decodeText', () => {
  const text = 'name: café 😀\n';
  const utf32 = Buffer.from(Uint32Array.from([...`\ufeff${text}`], (char) => char.codePointAt(0)).buffer);
  test.each([
    ['UTF-8 with a mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16LE with a mark', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE without one', Buffer.from(text, 'utf16le').swap16()],
    ['UTF-32', utf32],
  ])('reads %s', (_, bytes) => expect(decodeText(bytes, 'a.yaml')).toBe(text));

  test('names the line that is not UTF-8', () => {
    expect(() => decodeText(Buffer.from('a\r\ncaf\xe9', 'latin1'), 'a.yaml')).toThrow(
      'a.yaml, line 2 is not valid UTF-8',
    );
  });
});
