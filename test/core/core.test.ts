import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { sizing } from '../../lib/batch/database.ts';
import { schema, t } from '../../lib/core/column-type.ts';
import { parseDuration } from '../../lib/core/duration.ts';
import { located } from '../../lib/core/errors.ts';
import { declareOptions, durationOption } from '../../lib/core/options.ts';
import { conceal } from '../../lib/core/redact.ts';
import { storedFormat } from '../../lib/core/stored.ts';

test("a schema reads from Spark's DDL, and prints as it", () => {
  const parsed = schema('id long not null, `unit ``price` decimal(12, 2), m map<string,array<struct<a:int>>>');
  expect(String(parsed)).toBe('id BIGINT, `unit ``price` DECIMAL(12,2), m MAP<STRING, ARRAY<STRUCT<a INT>>>');
  expect(parsed.fields.map((field) => field.type.nullable)).toEqual([false, true, true]);
});

test.each([
  [() => schema('id BIGNT'), /Did you mean "BIGINT"/],
  [() => schema('id INT name STRING'), /expected a comma or the end after "INT"/],
  [() => schema('a INT, A INT'), /appears twice/],
  [() => schema('a DECIMAL(39,0)'), /1 to 38/],
  [() => schema(`a ${'ARRAY<'.repeat(10_000)}`), /nested more than 32/],
  [() => schema(Array.from({ length: 4097 }, (_, n) => `c${n} INT`).join()), /limit of 4096/],
  [() => schema({ a: t.int }), /has no type/],
])('a wrong schema is refused: %#', (make, message) => {
  expect(make).toThrow(message);
});

test('durations take any common spelling, and never a bare number or a month', () => {
  expect(['10 seconds', '1 hour 30 minutes', '500ms', '1.5 h', 'INTERVAL 1 DAY'].map(parseDuration)).toEqual([
    10_000, 5_400_000, 500, 5_400_000, 86_400_000,
  ]);
  for (const text of ['10', '1 month', '', 'about 5 s', '0.1 ms'])
    expect(() => parseDuration(text)).toThrow('not a duration');
});

test('options ignore case, take aliases and text, and refuse what they do not know', () => {
  const spec = declareOptions(
    'demo',
    {
      brokers: z.array(z.string()),
      header: z.boolean().default(false),
      limit: z.int().optional(),
      wait: durationOption.prefault('1 s'),
    },
    { aliases: { 'kafka.bootstrap.servers': 'brokers' }, refused: { mode: 'Use deadLetters.' } },
  );
  expect(spec.parse({ 'KAFKA.bootstrap.servers': 'a, b', Header: 'TRUE', limit: '5' })).toEqual({
    brokers: ['a', 'b'],
    header: true,
    limit: 5,
    wait: 1000,
  });
  expect(() => spec.parse({ brokers: [], hedaer: true })).toThrow(
    'demo: unknown option "hedaer". Did you mean "header"?',
  );
  expect(() => spec.parse({ brokers: [], MODE: 'x' })).toThrow('not supported. Use deadLetters.');
  expect(() => spec.parse({ brokers: [], Brokers: [] })).toThrow('given twice');
  expect(() => spec.parse({ limit: 'many' })).toThrow(/"brokers" is required.*"limit" is not valid/);
});

test('no password survives in an error, its cause or its stack', () => {
  conceal('hunter22');
  const cause = Object.assign(new Error('mysql://app:p@ss/w@db/x?password=abc said hunter22'), {
    config: { password: 'kept' },
  });
  expect(inspect(located('sink db', cause, 'SINK_FAILED'), { depth: 9 })).not.toMatch(/p@ss|abc said|hunter22|kept/);
});

test('a stored value of a newer or unknown shape is refused', () => {
  const format = storedFormat('note', 1, z.object({ n: z.int() }));
  expect(format.decode(format.encode({ n: 1 }), 'here')).toEqual({ n: 1 });
  expect(() => format.decode('{"v":2,"n":1}', 'here')).toThrow(expect.objectContaining({ code: 'NEWER_FORMAT' }));
  for (const text of ['{"v":1}', '{"n":1}', '{']) {
    expect(() => format.decode(text, 'here')).toThrow(expect.objectContaining({ code: 'DAMAGED_CHECKPOINT' }));
  }
});

test("DuckDB is sized by the function's memory, not the host's", () => {
  expect(sizing({ AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '1024' })).toEqual({ memory_limit: '512MiB', threads: '1' });
  expect(sizing({ AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '4096', MILLRACE_MEMORY_MB: '3000' })).toEqual({
    memory_limit: '3000MiB',
    threads: '3',
  });
});
