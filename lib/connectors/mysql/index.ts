import type { Provider } from '../../contracts/provider.ts';
import type { Sink } from '../../contracts/sink.ts';
import { type MysqlSinkOptions, sinkOptions } from './sink/options.ts';
import { MysqlSink } from './sink/sink.ts';

export type { MysqlSinkOptions };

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

/** Makes the connector reachable as `format('mysql')` and from YAML. */
export const mysqlProvider: Provider = {
  name: 'mysql',
  sink: { options: sinkOptions, create: (options) => new MysqlSink(sinkOptions.parse(options)) },
};
