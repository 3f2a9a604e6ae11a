import { mysqlSink, mysqlSource } from '../../../lib/connectors/mysql/index.ts';
import { readStream } from '../../../lib/index.ts';
import { createDatabase } from '../../services/mariadb-client.ts';
import type { Site } from '../site.ts';
import { isAtLake, lake, type Setup, settings, withLetters } from './setup.ts';

function tablesOf(sql, names: string[]): Pick<Setup, 'save' | 'restore'> {
  const saveTable = async (name: string) => {
    const [{ 'Create Table': create }] = await sql(`SHOW CREATE TABLE ${name}`);
    return [name, { create, rows: await sql(`SELECT * FROM ${name}`) }];
  };
  return {
    save: async () => Object.fromEntries(await Promise.all(names.map(saveTable))),
    restore(tables) {
      const tupleOf = (row) => `(${Object.values(row).map((text) => (text === null ? 'NULL' : `'${text}'`))})`;
      const statements = Object.entries(tables).map(
        ([name, { create, rows }]) => `${create}; INSERT INTO ${name} VALUES ${rows.map(tupleOf)}`,
      );
      return sql(statements.join(';'));
    },
  };
}

export async function mysql(site: Site, { mariadb }): Promise<Setup> {
  const { url, query: sql } = await createDatabase(mariadb);
  const query = readStream(mysqlSource({ url, table: 'orders' }))
    .writeStream(settings())
    .to(mysqlSink({ name: 'db', url, table: 'copies' }));
  const add = async (values: string) => void (await sql(`INSERT INTO orders VALUES ${values}`));
  return {
    query,
    async begin() {
      await sql(`CREATE TABLE orders (id INT PRIMARY KEY, name VARCHAR(20), price DECIMAL(20,2), placed DATETIME(6));
                 CREATE TABLE copies (id INT, name VARCHAR(5), price DECIMAL(20,2), placed DATETIME(6))`);
      await add("(1, 'one', 1.10, NULL)");
      await site.invoke(query);
      await add("(2, 'two', 123456789012345678.91, '2025-06-01 00:00:00.000001'), (3, 'too long', NULL, NULL)");
    },
    isHalfway: (call) => call.startsWith('s3://dead'),
    feed: () => add("(4, 'four', 4.40, NULL)"),
    output: async () =>
      withLetters(
        site,
        (await sql('SELECT * FROM copies')).map((row) => String(Object.values(row))),
      ),
    ...tablesOf(sql, ['orders', 'copies', 'millrace_ledger']),
  };
}

/** The first batch skips so many ids that its watch list is a file. The second leaves few enough for the offset. */
export async function mysqlGaps(site: Site, { mariadb }): Promise<Setup> {
  const { url, query: sql } = await createDatabase(mariadb);
  const query = readStream(mysqlSource({ url, table: 'orders', gapTimeout: '1 day' }))
    .writeStream(settings())
    .to(lake());
  const add = async (ids: string) => void (await sql(`INSERT INTO orders SELECT seq FROM ${ids}`));
  return {
    query,
    async begin() {
      await sql('CREATE TABLE orders (id INT PRIMARY KEY)');
      await add('seq_1_to_41_step_2');
      await site.invoke(query);
      await add('seq_4_to_40_step_2');
    },
    isHalfway: isAtLake,
    feed: () => add('seq_2_to_42_step_40'),
    output: async () => (await site.rowsIn('s3://lake')).map(({ id }) => String(id).padStart(2, '0')).sort(),
    ...tablesOf(sql, ['orders']),
  };
}

/** Reads by timestamp. The last rows are one that is stamped behind those read, and an update. */
export async function mysqlTimes(site: Site, { mariadb }): Promise<Setup> {
  const { url, query: sql } = await createDatabase(mariadb);
  const query = readStream(mysqlSource({ url, table: 'orders', timestampColumn: 'changed', timeZone: '+08:00' }))
    .writeStream(settings())
    .to(lake());
  const put = async (...rows: string[]) => {
    const values = rows.map((row) => `('${row[0]}', '2025-06-01 ${row.slice(2)}')`);
    await sql(`REPLACE INTO orders VALUES ${values}`);
  };
  return {
    query,
    async begin() {
      await sql('CREATE TABLE orders (id VARCHAR(9) PRIMARY KEY, changed DATETIME(6) NOT NULL, KEY (changed))');
      await put('a 08:00', 'b 09:00', 'c 09:01');
      await site.invoke(query);
      await put('d 09:02');
    },
    isHalfway: isAtLake,
    feed: () => put('e 08:59', 'b 09:03'),
    output: async () => (await site.rowsIn('s3://lake')).map((row) => `${row.id} ${row.changed.slice(11, 16)}`).sort(),
    ...tablesOf(sql, ['orders']),
  };
}
