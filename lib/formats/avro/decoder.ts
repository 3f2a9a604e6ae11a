import { type Cell, NOT_NULLABLE, ValueError } from '../../core/cells.ts';
import type { DataType, Field } from '../../core/types.ts';
import { previewValue } from '../../core/value-text.ts';
import { textDecoder, type ValueOptions } from '../read/json.ts';
import { AvroInput } from './input.ts';
import { mismatch, type Reader, scalarReader } from './scalars.ts';
import type { AvroField, AvroType } from './schema.ts';

/**
 * Makes a decoder of bare Avro that was written with `writer`. A record's fields fill the columns of the same name:
 * other fields are skipped, and other columns are null. Anything but a record fills a single column.
 * It throws `ValueError`, naming the column, where a value would change.
 */
export function avroDecoder(
  writer: AvroType,
  fields: readonly Field[],
  options: ValueOptions,
): (bytes: Buffer) => Cell[] {
  const read = rowReader(writer, fields, options);
  return (bytes) => {
    const input = new AvroInput(bytes);
    const cells = read(input);
    input.end();
    return cells;
  };
}

function rowReader(writer: AvroType, fields: readonly Field[], options: ValueOptions): Reader<Cell[]> {
  if (writer.kind === 'record') return recordReader(writer.fields, fields, options);
  if (writer.kind === 'union') return unionReader(writer.branches.map((branch) => rowReader(branch, fields, options)));
  const [only] = fields;
  if (only === undefined || fields.length > 1)
    return mismatch(writer.kind, { kind: 'struct', fields, nullable: false });
  return recordReader([{ name: only.name, aliases: [], type: writer }], fields, options);
}

function valueReader(writer: AvroType, type: DataType, options: ValueOptions): Reader {
  switch (writer.kind) {
    case 'null':
      return () => {
        if (type.nullable) return null;
        throw new ValueError(NOT_NULLABLE);
      };
    case 'union':
      return unionReader(writer.branches.map((branch) => valueReader(branch, type, options)));
    case 'record':
      return type.kind === 'struct' ? recordReader(writer.fields, type.fields, options) : mismatch('record', type);
    case 'array':
      return type.kind === 'array'
        ? arrayReader(valueReader(writer.items, type.element, options))
        : mismatch('array', type);
    case 'map':
      if (type.kind !== 'map') return mismatch('map', type);
      return mapReader(textDecoder(type.key, options), valueReader(writer.values, type.value, options));
    default:
      return scalarReader(writer, type, options);
  }
}

function unionReader<T>(branches: readonly Reader<T>[]): Reader<T> {
  return (input) => input.choice(branches)(input);
}

function arrayReader(readItem: Reader): Reader {
  return (input) => {
    const items: Cell[] = [];
    input.items(() => items.push(readItem(input)));
    return items;
  };
}

function mapReader(decodeKey: (text: string) => Cell, readItem: Reader): Reader {
  return (input) => {
    const seen = new Set<string>();
    const entries: Cell[] = [];
    input.items(() => {
      const text = input.string();
      const key = decodeKey(text);
      if (seen.size === seen.add(String(key)).size) throw new ValueError(`the map has ${previewValue(text)} twice`);
      entries.push([key, readItem(input)]);
    });
    return entries;
  };
}

function recordReader(written: readonly AvroField[], fields: readonly Field[], options: ValueOptions): Reader<Cell[]> {
  const sources = matchFields(written, fields);
  const missing = fields.find(({ type }, at) => !type.nullable && sources[at] === undefined);
  const steps = written.map((source) => {
    const at = sources.indexOf(source);
    const field = fields[at];
    return {
      at,
      name: field?.name ?? source.name,
      source,
      read: field && valueReader(source.type, field.type, options),
    };
  });
  return (input) => {
    if (missing) throw new ValueError(NOT_NULLABLE).within(missing.name);
    const cells = new Array<Cell>(fields.length).fill(null);
    for (const { at, name, source, read } of steps) {
      try {
        if (read) cells[at] = read(input);
        else input.skip(source.type);
      } catch (error) {
        throw error instanceof ValueError ? error.within(name) : error;
      }
    }
    return cells;
  };
}

/** The written field for each column: by its name, else by its name in another case, else by an alias. */
function matchFields(written: readonly AvroField[], fields: readonly Field[]): (AvroField | undefined)[] {
  const rules: ((source: AvroField, name: string) => boolean)[] = [
    (source, name) => source.name === name,
    (source, name) => source.name.toLowerCase() === name.toLowerCase(),
    (source, name) => source.aliases.includes(name),
  ];
  const sources: (AvroField | undefined)[] = fields.map(() => undefined);
  const free = new Set(written);
  for (const rule of rules) {
    fields.forEach(({ name }, at) => {
      if (sources[at]) return;
      const [match, second] = [...free].filter((source) => rule(source, name));
      if (match === undefined || second !== undefined) return;
      sources[at] = match;
      free.delete(match);
    });
  }
  return sources;
}
