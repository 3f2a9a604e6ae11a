import type { Provider } from '../../contracts/provider.ts';
import type { Sink } from '../../contracts/sink.ts';
import type { Source } from '../../contracts/source.ts';
import type { StaticTable } from '../../contracts/static-table.ts';
import type { Schema } from '../../core/schema.ts';
import { type MysqlSinkOptions, sinkOptions } from './sink/options.ts';
import { MysqlSink } from './sink/sink.ts';
import { type MysqlSourceOptions, type MysqlTableOptions, sourceOptions, tableOptions } from './source/options.ts';
import { MysqlSource } from './source/source.ts';
import { MysqlTable } from './source/static-table.ts';

export type { MysqlSinkOptions, MysqlSourceOptions, MysqlTableOptions };

/**
 * Writes to a MySQL or MariaDB table, exactly once: each batch's rows and a row of the ledger table change in one
 * transaction. It appends, or upserts by `key`, and creates a missing table. A value that the table would change is
 * refused, and goes to the dead letters if the query has them.
 *
 * @example
 * mysqlSink({ name: 'db', url: secret('shop/mysql-url'), table: 'orders', key: ['id'] });
 */
export function mysqlSink(options: MysqlSinkOptions): Sink {
  return new MysqlSink(sinkOptions.parse(options));
}

/**
 * Reads a table's new rows by an increasing id, or its new and changed rows by `timestampColumn`. A row that commits
 * after later ones were read is still delivered, once. The schema comes from the table unless you give one, which
 * also types the rows.
 *
 * @example
 * readStream(mysqlSource({ url: secret('shop/mysql-url'), table: 'orders', maxRowsPerTrigger: 1000 }));
 */
export function mysqlSource<Row>(options: MysqlSourceOptions & { readonly schema: Schema<Row> }): Source<Row>;
export function mysqlSource(options: MysqlSourceOptions): Source;
export function mysqlSource(options: MysqlSourceOptions): Source {
  return new MysqlSource(sourceOptions.parse(options));
}

/**
 * A table or a view for a stream to join with. It is read whole, and again at the join's refresh interval.
 *
 * @example
 * mysqlTable({ url: secret('shop/mysql-url'), table: 'customers', schema: 'id BIGINT, name STRING' });
 */
export function mysqlTable<Row>(options: MysqlTableOptions & { readonly schema: Schema<Row> }): StaticTable<Row>;
export function mysqlTable(options: MysqlTableOptions): StaticTable;
export function mysqlTable(options: MysqlTableOptions): StaticTable {
  return new MysqlTable(tableOptions.parse(options));
}

/** Makes the connector reachable as `format('mysql')` and from YAML. */
export const mysqlProvider: Provider = {
  name: 'mysql',
  source: { options: sourceOptions, create: (options) => new MysqlSource(sourceOptions.parse(options)) },
  table: { options: tableOptions, create: (options) => new MysqlTable(tableOptions.parse(options)) },
  sink: { options: sinkOptions, create: (options) => new MysqlSink(sinkOptions.parse(options)) },
};
