import type { Provider } from '../contracts/provider.ts';
import type { Sink } from '../contracts/sink.ts';
import type { Source } from '../contracts/source.ts';
import type { StaticTable } from '../contracts/static-table.ts';
import { located } from '../core/errors.ts';
import { factoryOf, findProvider } from '../providers/find-provider.ts';
import { type FileContext, textOf, withOptions } from './read-options.ts';
import { type Entry, entriesOf, invalidAt, pick } from './tree.ts';

export interface ConnectorContext extends FileContext {
  /** By what `format` says in the file. They come before the built-in ones. */
  readonly providers: Readonly<Record<string, Provider>>;
}

export async function readSource(entry: Entry, context: ConnectorContext): Promise<Source> {
  const { factory, mapping } = await readFormat(entry, 'source', context);
  return withOptions(mapping, factory.options, context, (options) => factory.create(options));
}

export async function readTable(entry: Entry, context: ConnectorContext): Promise<StaticTable> {
  const { factory, mapping } = await readFormat(entry, 'table', context);
  return withOptions(mapping, factory.options, context, (options) => factory.create(options));
}

/** The sink is called `name` unless it has the option of that name. */
export async function readSink(entry: Entry, name: string, context: ConnectorContext): Promise<Sink> {
  const { factory, mapping } = await readFormat(entry, 'sink', context);
  const defaults = pick(mapping.entries, 'name').picked.name ? {} : { name };
  return withOptions(mapping, factory.options, context, (options) => factory.create({ ...defaults, ...options }));
}

async function readFormat<Role extends 'source' | 'sink' | 'table'>(
  { key, place, value }: Entry,
  role: Role,
  context: ConnectorContext,
): Promise<{ factory: NonNullable<Provider[Role]>; mapping: { entries: readonly Entry[]; place: string } }> {
  const { picked, rest } = pick(entriesOf(value, `"${key}"`), 'format');
  if (!picked.format) throw invalidAt(place, `"${key}" needs a "format", such as json, kafka or mysql.`);
  const name = await textOf(picked.format, context);
  const given = Object.entries(context.providers).find(([known]) => known.toLowerCase() === name.toLowerCase());
  try {
    const factory = factoryOf(await findProvider(given?.[1] ?? name, context.folder), role);
    return { factory, mapping: { entries: rest, place } };
  } catch (error) {
    throw located(picked.format.value.place, error, 'INVALID_OPTION');
  }
}
