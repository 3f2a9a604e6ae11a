// The pipelines whose stores the fixtures hold. A fixture outlives the code that wrote it, so add to these freely, but
// do not change what one of them reads or computes.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { PutItemCommand, ScanCommand } from '@aws-sdk/client-dynamodb';
import { fileSink, fileSource } from '../../lib/connectors/files/index.ts';
import { kafkaSink, kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySource } from '../../lib/connectors/memory/index.ts';
import { mysqlSink, mysqlSource } from '../../lib/connectors/mysql/index.ts';
import { readStream, schema, sessionWindow, window } from '../../lib/index.ts';
import { createCheckpointTable } from '../services/aws-clients.ts';
import { createTopic } from '../services/kafka-client.ts';
import kafkajs from '../services/kafkajs.ts';
import { createDatabase } from '../services/mariadb-client.ts';
import { QUERY_NAME, type Site, toBytes, toContent } from './site.ts';

/** One pipeline, with the servers that it needs beside the site's stores. */
export interface Setup {
  readonly query;
  /** For a fixture: commits some batches, and makes the input of the next arrive. Returns it, if it is pushed. */
  begin(): Promise<unknown>;
  /** The call to a store at which some of a batch's output is written, and some is not. */
  isHalfway(call: string): boolean;
  /** For a test: makes more input arrive. Returns it, if it is pushed. */
  feed(): Promise<unknown>;
  /** What a reader sees, as sorted lines. */
  output(): Promise<string[]>;
  save?(): Promise<unknown>;
  restore?(saved): Promise<void>;
}

const settings = () => ({
  name: QUERY_NAME,
  checkpointLocation: 'dynamodb://checkpoints',
  stateLocation: 's3://state',
  deadLetters: fileSink({ name: 'dead', format: 'json', path: 's3://dead' }),
});
const lake = (options = {}) => fileSink({ name: 'lake', format: 'json', path: 's3://lake', ...options });
const at = (time: string) => new Date(`2025-06-01T${time}:00Z`);

async function withLetters(site: Site, lines: string[]): Promise<string[]> {
  const letters = (await site.rowsIn('s3://dead')).map(({ stage, raw }) => `dead in ${stage}: ${raw}`);
  return [...lines.sort(), ...letters.sort()];
}

async function files(site: Site): Promise<Setup> {
  const source = () =>
    fileSource({ format: 'json', path: 's3://input', schema: schema('id INT, name STRING, seen TIMESTAMP') });
  const query = readStream(source())
    .withWatermark('seen', '10 minutes')
    .dropDuplicates('id')
    .groupBy('name', window('seen', '1 hour'))
    .agg({ n: 'count(*)', ids: 'collect_list(id)', mean: 'avg(id)' })
    .writeStream(settings())
    .to(lake({ partitionBy: ['name'] }));
  const add = (file: string, id, name: string, time: string) =>
    site.bucket('s3://input').put(`${file}.json`, Buffer.from(`${JSON.stringify({ id, name, seen: at(time) })}\n`));
  return {
    query,
    async begin() {
      for (let id = 0; id < 9; id++) {
        await add(`0${id}`, id, id % 2 === 0 ? 'a' : 'b', id < 8 ? `00:0${id}` : '02:00');
        await site.invoke(query);
      }
      await add('10', 3, 'a', '02:01');
      await add('11', 'eleven', 'a', '02:02');
      await add('12', 12, 'a', '02:03');
      await add('13', 13, 'b', '02:04');
    },
    isHalfway: (call) => /^s3:\/\/lake copy .*-1$/.test(call),
    async feed() {
      await add('14', 12, 'b', '02:05');
      await add('15', 15, 'b', '02:06');
      await add('16', 16, 'a', '09:00');
    },
    async output() {
      const text = (row) =>
        `${row.window_start.slice(11, 16)} ${dirname(row.key)} n=${row.n} ids=${row.ids} mean=${row.mean}`;
      return withLetters(site, (await site.rowsIn('s3://lake')).map(text));
    },
  };
}

async function kafka(site: Site, { kafka: address }): Promise<Setup> {
  // The records carry the site's time, which is long past.
  const topic = await createTopic(address, { config: { 'retention.ms': '-1' } });
  const client = new kafkajs.Kafka({
    brokers: address.brokers,
    logLevel: kafkajs.logLevel.NOTHING,
    retry: { initialRetryTime: 20, maxRetryTime: 200, retries: 200 },
  });
  // Tests share a broker, so each has its own prefix in place of "millrace".
  const group = `${topic.name}-old1-out@in-0`;
  const query = readStream(
    kafkaSource({ subscribe: 'in', delivery: 'push', valueFormat: 'json', schema: schema('id INT') }),
  )
    .writeStream(settings())
    .to(kafkaSink({ name: 'out', brokers: address.brokers, topic: topic.name, transactionalIdPrefix: topic.name }));
  const event = (...offsets: number[]) =>
    offsets.map((offset) => ({
      ...{ topic: 'in', partition: 0, offset, timestampMs: 1000 + offset, timestampType: 0 },
      ...{ key: Buffer.from('k'), headers: [{ key: 'trace', value: Buffer.from([0, 255]) }] },
      value: Buffer.from(JSON.stringify({ id: offset === 3 ? 'three' : offset })),
    }));
  const connected = async (party, work) => {
    await party.connect();
    return work(party).finally(() => party.disconnect());
  };
  /** A commit shows to consumers a moment after it is acknowledged. */
  const values = async () => {
    const idsOf = async (isolation?) => (await topic.consume(isolation)).map(({ value }) => value);
    for (let tries = 0; tries < 100 && String(await idsOf()) !== String(await idsOf('read_uncommitted')); ) tries++;
    return idsOf();
  };
  return {
    query,
    async begin() {
      await site.invoke(query, event(0, 1));
      return event(2, 3, 4);
    },
    isHalfway: (call) => call.startsWith('s3://dead'),
    feed: async () => event(1, 2, 3, 4, 5),
    output: async () => withLetters(site, await values()),
    async save() {
      const records = await values();
      const fetchOffsets = (admin) => admin.fetchOffsets({ groupId: group, topics: [topic.name] });
      const [{ partitions }] = await connected(client.admin(), fetchOffsets);
      const [{ offset, metadata }] = partitions;
      return {
        records,
        marker: { group: group.replace(topic.name, 'millrace'), offset, metadata: JSON.parse(metadata) },
      };
    },
    restore: ({ records, marker }) =>
      connected(client.producer({ transactionalId: `${topic.name}-restore`, idempotent: true }), async (producer) => {
        const transaction = await producer.transaction();
        const partitions = [{ partition: 0, offset: marker.offset, metadata: JSON.stringify(marker.metadata) }];
        await transaction.send({ topic: topic.name, messages: records.map((value) => ({ value, partition: 0 })) });
        await transaction.sendOffsets({
          consumerGroupId: marker.group.replace('millrace', topic.name),
          topics: [{ topic: topic.name, partitions }],
        });
        await transaction.commit();
      }),
  };
}

async function mysql(site: Site, { mariadb }): Promise<Setup> {
  const { url, query: sql } = await createDatabase(mariadb);
  const query = readStream(mysqlSource({ url, table: 'orders' }))
    .writeStream(settings())
    .to(mysqlSink({ name: 'db', url, table: 'copies' }));
  const add = async (values: string) => void (await sql(`INSERT INTO orders VALUES ${values}`));
  const saveTable = async (name: string) => {
    const [{ 'Create Table': create }] = await sql(`SHOW CREATE TABLE ${name}`);
    return [name, { create, rows: await sql(`SELECT * FROM ${name}`) }];
  };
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
    save: async () => Object.fromEntries(await Promise.all(['orders', 'copies', 'millrace_ledger'].map(saveTable))),
    restore(tables) {
      const tupleOf = (row) => `(${Object.values(row).map((text) => (text === null ? 'NULL' : `'${text}'`))})`;
      const statements = Object.entries(tables).map(
        ([name, { create, rows }]) => `${create}; INSERT INTO ${name} VALUES ${rows.map(tupleOf)}`,
      );
      return sql(statements.join(';'));
    },
  };
}

/** A stateful pipeline over rows in memory, for the checkpoint stores' own formats. */
function overRows(site: Site, locations, steps, text) {
  const source = memorySource(schema('name STRING, seen TIMESTAMP'));
  const query = steps(readStream(source))
    .writeStream({ name: QUERY_NAME, ...locations })
    .to(lake());
  const add = (...rows: string[]) => source.addData(rows.map((row) => ({ name: row[0], seen: at(row.slice(2)) })));
  const [first, second] = [() => add('a 00:00', 'b 00:01', 'a 00:02'), () => add('a 00:04', 'b 01:00')];
  return {
    query,
    async begin() {
      first();
      await site.invoke(query);
      second();
    },
    isHalfway: (call) => call.startsWith('s3://lake'),
    feed: async () => add('b 01:03', 'a 09:00'),
    output: async () => (await site.rowsIn('s3://lake')).map(text).sort(),
    restoreRows: () => [first(), second()],
  };
}

async function folder(site: Site, { folder: root }): Promise<Setup> {
  const [state, output] = [schema('visits INT'), schema('name STRING, visits INT')];
  const count = ({ name }, rows, held) => {
    const visits = (held.value?.visits ?? 0) + rows.length;
    held.update({ visits });
    return [{ name, visits }];
  };
  const steps = (stream) => stream.groupBy('name').flatMapGroupsWithState({ state, output }, count);
  const setup = overRows(site, { checkpointLocation: root }, steps, (row) => `${row.name} ${row.visits}`);
  return {
    ...setup,
    async save() {
      const found = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
      const paths = found.map(({ parentPath, name }) => join(parentPath, name)).sort();
      const keyOf = (path: string) => relative(root, path).replaceAll(sep, '/');
      return Object.fromEntries(paths.map((path) => [keyOf(path), toContent(readFileSync(path))]));
    },
    async restore(saved) {
      setup.restoreRows();
      for (const [path, content] of Object.entries(saved)) {
        mkdirSync(dirname(join(root, path)), { recursive: true });
        writeFileSync(join(root, path), toBytes(content));
      }
    },
  };
}

async function dynamodb(site: Site, { dynamodb: address }): Promise<Setup> {
  const { url, name: TableName, client } = await createCheckpointTable(address);
  const steps = (stream) =>
    stream.withWatermark('seen', '1 minute').groupBy('name', sessionWindow('seen', '5 minutes')).count();
  const text = (row) => `${row.name} ${row.window_start.slice(11, 16)}-${row.window_end.slice(11, 16)} ${row.count}`;
  const setup = overRows(site, { checkpointLocation: url, stateLocation: 's3://state' }, steps, text);
  return {
    ...setup,
    save: async () => (await client.send(new ScanCommand({ TableName, ConsistentRead: true }))).Items,
    async restore(items) {
      setup.restoreRows();
      for (const Item of items) await client.send(new PutItemCommand({ TableName, Item }));
    },
  };
}

export const PIPELINES = { files, kafka, mysql, folder, dynamodb };
