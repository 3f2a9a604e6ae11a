import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { decimalFromText } from '../../../lib/core/decimal.ts';
import { firstDifference, readOrc } from './helpers.ts';

const folder = fileURLToPath(new URL('../../../../shared/data/orc/', import.meta.url));
const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.orc')) : [];

/** Numbers are given as their text, which keeps all the digits of a BIGINT or a DECIMAL. */
const parse = (line) => JSON.parse(line, (_key, value, { source }) => (typeof value === 'number' ? source : value));

function cellOf(json, type) {
  if (json === null) return null;
  switch (type.kind) {
    case 'boolean':
    case 'string':
      return json;
    case 'bigint':
      return BigInt(json);
    case 'float':
      return Math.fround(json);
    case 'decimal':
      return decimalFromText(json, type.precision, type.scale);
    case 'binary':
      return Buffer.from(json.map(Number));
    case 'date':
      return Date.parse(json) / 86_400_000;
    case 'timestamp': {
      const [time, fraction] = json.split('.');
      return BigInt(Date.parse(`${time}Z`)) * 1000n + BigInt(fraction.padEnd(6, '0').slice(0, 6));
    }
    case 'array':
      return json.map((item) => cellOf(item, type.element));
    case 'map':
      return json.map(({ key, value }) => [cellOf(key, type.key), cellOf(value, type.value)]);
    case 'struct':
      if (Object.keys(json).length !== type.fields.length) throw new Error(`Other fields: ${Object.keys(json)}`);
      return type.fields.map((field) => cellOf(json[field.name], field.type));
    default:
      return Number(json);
  }
}

describe.skipIf(names.length === 0)("Apache ORC's example files (skipped when ../shared/data is absent)", () => {
  it.each(names)('%s gives its expected rows, and warns only if it has nanoseconds', async (name) => {
    const { fields, rows, warnings } = await readOrc(readFileSync(folder + name));
    const text = gunzipSync(readFileSync(folder + name.replace(/orc$/, 'jsn.gz'))).toString();
    const expected = text
      .split('\n')
      .filter(Boolean)
      .map(parse)
      .map((json) => cellOf(typeof json === 'object' ? json : { value: json }, { kind: 'struct', fields }));
    expect(firstDifference(rows, expected)).toBeUndefined();
    expect(warnings).toEqual(/:\d\d\.\d{7}/.test(text) ? [expect.stringContaining('cut to microseconds')] : []);
  });
});
