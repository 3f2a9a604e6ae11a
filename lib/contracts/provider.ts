import type { OptionSpec } from '../core/options.ts';
import type { Sink } from './sink.ts';
import type { Source } from './source.ts';
import type { StaticTable } from './static-table.ts';

/** Makes a connector reachable by a short name, from `format()` and from YAML. */
export interface Provider {
  readonly name: string;
  readonly source?: ConnectorFactory<Source>;
  /** Its options include the sink's `name`. */
  readonly sink?: ConnectorFactory<Sink>;
  /** The other side of a join. */
  readonly table?: ConnectorFactory<StaticTable>;
}

export interface ConnectorFactory<Connector> {
  /** Gives docs and editors the options, and tells YAML which of them are paths. */
  readonly options?: OptionSpec;
  /** Gets the options as the user typed them, and refuses those that it does not know. It opens no connection. */
  create(options: Readonly<Record<string, unknown>>): Connector;
}

/** A connector whose code is loaded when the query first runs. */
export interface Deferred<Connector> {
  load(role: RoleOf<Connector>): Promise<Connector>;
}

type RoleOf<Connector> = Connector extends { addBatch: unknown }
  ? 'sink'
  : Connector extends { latestOffset: unknown }
    ? 'source'
    : 'table';
