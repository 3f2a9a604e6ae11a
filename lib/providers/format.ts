import type { Sink } from '../contracts/sink.ts';
import type { Source } from '../contracts/source.ts';
import type { StaticTable } from '../contracts/static-table.ts';
import type { Schema } from '../core/schema.ts';
import { once } from '../core/settle.ts';
import type { AnyRow } from '../core/types.ts';
import { factoryOf, findProvider, type ProviderRef } from './find-provider.ts';

type Options = Readonly<Record<string, unknown>>;

/**
 * Chooses a connector as Spark's `format` does. Use the result as a source, a sink or the table of a join.
 *
 * It takes a built-in name in any case (`mysql` or `jdbc`, `kafka`, `csv`, `rate`, `console`, ...), a provider, or a
 * module that exports one. A specifier in a string is resolved from the working folder when the query runs, so a
 * bundle will not hold that module: there, write `format(() => import('./my-provider.ts'))`.
 *
 * A bundle that calls `format` holds every built-in connector, and loads only those that it names.
 *
 * @example
 * readStream(format('rate').option('rowsPerSecond', 5))
 *   .writeStream({ name: 'ticks', checkpointLocation: './checkpoint' })
 *   .to(format('mysql').option('url', secret('shop/mysql-url')).option('dbtable', 'ticks'));
 */
export function format(provider: ProviderRef): Format {
  return new Format(provider, {});
}

/** A connector's name and options. Each method returns a new value. The options are checked when the query starts. */
export class Format<Row = AnyRow> {
  readonly #provider: ProviderRef;
  readonly #options: Options;

  /** One instance for all loads, so that a `foreachBatch` keeps its sink's connections from batch to batch. */
  readonly #sink = once(async () => {
    const provider = await findProvider(this.#provider, process.cwd());
    return factoryOf(provider, 'sink').create(merged({ name: provider.name }, this.#options));
  });

  /** Likewise, so that a join inside `foreachBatch` keeps its rows. */
  readonly #table = once(async () =>
    factoryOf(await findProvider(this.#provider, process.cwd()), 'table').create(this.#options),
  );

  constructor(provider: ProviderRef, options: Options) {
    this.#provider = provider;
    this.#options = options;
  }

  /** Sets an option, replacing an earlier value. Names ignore case. A sink's `name` defaults to the format's. */
  option(name: string, value: unknown): Format<Row> {
    return this.options({ [name]: value });
  }

  /** Sets several options. */
  options(options: Options): Format<Row> {
    return new Format(this.#provider, merged(this.#options, options));
  }

  /** Sets the option `schema`, and gives the rows their type. */
  schema<Out>(schema: Schema<Out>): Format<Out>;
  schema(ddl: string): Format;
  schema(schema: Schema<unknown> | string): Format<unknown> {
    return new Format(this.#provider, merged(this.#options, { schema }));
  }

  /** Called by the query, when it starts. */
  load(role: 'sink'): Promise<Sink>;
  load(role: 'table'): Promise<StaticTable<Row>>;
  load(role: 'source'): Promise<Source<Row>>;
  async load(role: 'sink' | 'table' | 'source'): Promise<Sink | StaticTable<unknown> | Source<unknown>> {
    if (role === 'table') return this.#table();
    if (role === 'sink') return this.#sink();
    return factoryOf(await findProvider(this.#provider, process.cwd()), role).create(this.#options);
  }
}

function merged(earlier: Options, later: Options): Options {
  const byName = new Map<string, [string, unknown]>();
  for (const entry of [...Object.entries(earlier), ...Object.entries(later)]) {
    if (entry[1] !== undefined) byName.set(entry[0].toLowerCase(), entry);
  }
  return Object.fromEntries(byName.values());
}
